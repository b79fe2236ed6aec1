/** Names that a diagram or a page must show as text. */
export const HOSTILE = [
  'end',
  'a"]; b --> c["',
  '<img src=x onerror=alert(1)>',
  '`**x**` #quot; &amp; \\',
  '数据库 עברית',
  'two\nlines %% fa:fa-x',
];
