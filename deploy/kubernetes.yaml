# Expects the image from deploy/Dockerfile, and a Secret named bookings with the key database-url.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: bookings
spec:
  replicas: 3
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  selector:
    matchLabels: { app: bookings }
  template:
    metadata:
      labels: { app: bookings }
    spec:
      # Change this and TIDEWELL_GRACE_SECONDS together. The app has a drain delay, so it needs no preStop hook.
      terminationGracePeriodSeconds: 30
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: bookings
          image: bookings
          imagePullPolicy: IfNotPresent
          ports:
            - { name: http, containerPort: 3000 }
          env:
            - { name: TIDEWELL_GRACE_SECONDS, value: '30' }
            - name: DATABASE_URL
              valueFrom:
                secretKeyRef: { name: bookings, key: database-url }
          resources:
            requests: { cpu: 100m, memory: 128Mi }
            limits: { memory: 256Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          # 130 s, a little over startTimeout, so that the app names what hung before it is killed.
          startupProbe:
            httpGet: { path: /startupz, port: http }
            periodSeconds: 2
            failureThreshold: 65
          # After a crash, this takes the pod out of its Service within the drain delay of 5 s.
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 2
            failureThreshold: 2
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 10
            failureThreshold: 3
---
apiVersion: v1
kind: Service
metadata:
  name: bookings
spec:
  selector: { app: bookings }
  ports:
    - { name: http, port: 80, targetPort: http }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: bookings
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: { app: bookings }
