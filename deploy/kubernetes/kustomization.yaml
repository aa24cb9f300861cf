# Make the secret, edit wavegrid.toml and the image below, then: kubectl apply -k deploy/kubernetes
#   kubectl create secret generic wavegrid \
#     --from-file=ca.pem --from-file=password --from-file=vehicle-id-key
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - service.yaml
  - disruption-budget.yaml
# The generated name changes with the file, so a new configuration rolls the workers.
configMapGenerator:
  - name: wavegrid
    files: [wavegrid.toml]
images:
  - name: wavegrid
    newName: registry.example.com/wavegrid
    newTag: 0.1.0
