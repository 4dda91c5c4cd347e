apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [api.yaml, worker.yaml]
images:
  # Where you pushed the image.
  - {name: beampilot, newName: registry.example/beampilot, newTag: 0.2.0}
