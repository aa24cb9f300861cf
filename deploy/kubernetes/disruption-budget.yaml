apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: wavegrid
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: wavegrid
