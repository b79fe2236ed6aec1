// The stores of release 0.2.0, which keep no ticks. Never change their statements: replicas of that release run beside new ones.
const EXPIRY = `clock_timestamp() + $3::float8 * interval '1 millisecond'`;
const TAKE_ROW = `
  insert into tidewell_leases as lease (name, holder, fencing_token, expires_at)
  values ($1, $2, floor(extract(epoch from clock_timestamp()) * 1000), ${EXPIRY})
  on conflict (name) do update
  set holder = excluded.holder, expires_at = excluded.expires_at, fencing_token = greatest(lease.fencing_token + 1, excluded.fencing_token)
  where lease.expires_at <= clock_timestamp()
  returning fencing_token`;
const EXTEND_ROW = `
  update tidewell_leases set expires_at = ${EXPIRY}
  where name = $1 and fencing_token = $2 and expires_at > clock_timestamp()
  returning name`;

const READ = `
  local time = redis.call('TIME')
  local now = time[1] * 1000 + math.floor(time[2] / 1000)
  local lease = redis.call('HMGET', KEYS[1], 'fencing_token', 'expires_at')
  local token, expiry, ttl = tonumber(lease[1]), tonumber(lease[2]) or 0, tonumber(ARGV[2])`;
const TAKE_HASH = `${READ}
  if expiry > now then return 0 end
  local info = redis.pcall('INFO', 'server')
  local uptime = type(info) == 'string' and tonumber(string.match(info, 'uptime_in_seconds:(%d+)'))
  if uptime and (uptime - 1) * 1000 < ttl then return 0 end
  local isInDoubt = not uptime and not token
  token = math.max((token or 0) + 1, now)
  redis.call('HSET', KEYS[1], 'holder', isInDoubt and '' or ARGV[1], 'fencing_token', token, 'expires_at', now + ttl)
  return isInDoubt and 0 or token`;
const EXTEND_HASH = `${READ}
  if token ~= tonumber(ARGV[1]) or expiry <= now then return 0 end
  redis.call('HSET', KEYS[1], 'expires_at', now + ttl)
  return 1`;

exports.postgresLeases = (pool, { ttl }) => ({
  ttl,
  acquire: async (name, holder) =>
    Number((await pool.query(TAKE_ROW, [name, holder, ttl])).rows[0]?.fencing_token) || undefined,
  renew: async (name, token) => (await pool.query(EXTEND_ROW, [name, token, ttl])).rows.length > 0,
  release: (name, token) => pool.query(EXTEND_ROW, [name, token, 0]),
});

exports.redisLeases = (client, { ttl }) => ({
  ttl,
  acquire: async (name, holder) =>
    (await client.eval(TAKE_HASH, 1, `tidewell:lease:${name}`, holder, ttl)) || undefined,
  renew: async (name, token) => (await client.eval(EXTEND_HASH, 1, `tidewell:lease:${name}`, token, ttl)) === 1,
  release: (name, token) => client.eval(EXTEND_HASH, 1, `tidewell:lease:${name}`, token, 0),
});
