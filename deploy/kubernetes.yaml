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
      # shutdownTimeout is 25 s, which includes the 5 s drain delay. No preStop hook is needed.
      terminationGracePeriodSeconds: 30
      securityContext: { runAsNonRoot: true }
      containers:
        - name: bookings
          image: bookings
          imagePullPolicy: IfNotPresent
          ports:
            - { name: http, containerPort: 3000 }
          env:
            - name: DATABASE_URL
              valueFrom:
                secretKeyRef: { name: bookings, key: database-url }
          # 130 s, a little over startTimeout, so that the app names what hung before it is killed.
          startupProbe:
            httpGet: { path: /startupz, port: http }
            periodSeconds: 2
            failureThreshold: 65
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
