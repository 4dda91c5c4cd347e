apiVersion: apps/v1
kind: Deployment
metadata:
  name: beampilot-worker
spec:
  replicas: 2
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: beampilot
      app.kubernetes.io/component: worker
  template:
    metadata:
      labels: *labels
    spec:
      automountServiceAccountToken: false
      # Otherwise a Service called beampilot fills the environment with BEAMPILOT_ variables.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 50
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: beampilot
          args: [worker]
          env:
            - name: DATABASE_URL
              valueFrom:
                secretKeyRef: {name: beampilot-database, key: url}
          ports:
            - {name: http, containerPort: 8321}
          # The budget for models is a third of the memory limit.
          resources:
            requests: {cpu: "2", memory: 6Gi}
            limits: {memory: 6Gi}
          # Migrations come before the first answer.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 150
          # /healthz does not depend on Postgres, so an outage there restarts nothing here.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 4
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: database, mountPath: /etc/beampilot, readOnly: true}
      volumes:
        # The root certificate of Postgres, if the secret has one.
        - name: database
          secret:
            secretName: beampilot-database
            optional: true
            items: [{key: ca.crt, path: ca.crt}]
