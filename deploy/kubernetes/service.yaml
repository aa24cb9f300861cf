# Headless, so that Prometheus finds every worker, ready or not.
apiVersion: v1
kind: Service
metadata:
  name: wavegrid
  labels:
    app.kubernetes.io/name: wavegrid
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: wavegrid
  ports:
    - {name: http, port: 9464, targetPort: http}
