apiVersion: apps/v1
kind: Deployment
metadata:
  name: beampilot-api
spec:
  replicas: 2
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: beampilot
      app.kubernetes.io/component: api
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
        - name: api
          image: beampilot
          args: [serve, --workers=0]
          env:
            - name: DATABASE_URL
              valueFrom:
                secretKeyRef: {name: beampilot-database, key: url}
          ports:
            - {name: http, containerPort: 8321}
          # The budget for models is a third of the memory limit.
          resources:
            requests: {cpu: "1", memory: 6Gi}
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
          # Requests go on arriving until every node has learned that the pod is leaving.
          lifecycle:
            preStop:
              exec: {command: [sleep, "5"]}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: database, mountPath: /etc/beampilot, readOnly: true}
            # HDF5 files are read and written through scratch files.
            - {name: scratch, mountPath: /tmp}
      volumes:
        # The root certificate of Postgres, if the secret has one.
        - name: database
          secret:
            secretName: beampilot-database
            optional: true
            items: [{key: ca.crt, path: ca.crt}]
        - {name: scratch, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: beampilot
spec:
  selector:
    app.kubernetes.io/name: beampilot
    app.kubernetes.io/component: api
  # Any replica can answer, but the one that answered last has the model in memory.
  sessionAffinity: ClientIP
  ports:
    - {name: http, port: 8321, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: beampilot-api
spec:
  minAvailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: beampilot
      app.kubernetes.io/component: api
