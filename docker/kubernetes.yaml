# One server. Push the image to where the cluster can pull it, name it below, and then:
#   kubectl create secret generic farpoint --from-literal=api-key="$(openssl rand -hex 32)"
#   kubectl apply -f docker/kubernetes.yaml
# For more than one replica, set FARPOINT_NATS. Without it, each would hold trees of its own.
apiVersion: v1
kind: Service
metadata:
  name: farpoint
spec:
  clusterIP: None
  selector: {app: farpoint}
  ports:
    - {name: grpc, port: 7447}
    - {name: http, port: 7448}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: farpoint
spec:
  serviceName: farpoint
  replicas: 1
  selector:
    matchLabels: {app: farpoint}
  template:
    metadata:
      labels: {app: farpoint}
    spec:
      # They would be FARPOINT_* variables.
      enableServiceLinks: false
      securityContext: {runAsNonRoot: true, runAsUser: 7447, fsGroup: 7447}
      containers:
        - name: farpointd
          image: farpoint:1.0.0
          env:
            - name: FARPOINT_API_KEY
              valueFrom:
                secretKeyRef: {name: farpoint, key: api-key}
            - {name: FARPOINT_LOG_FORMAT, value: json}
          ports:
            - {name: grpc, containerPort: 7447}
            - {name: http, containerPort: 7448}
          # Health is NOT_SERVING while the trees load, which may take up to 30 minutes here.
          startupProbe:
            grpc: {port: 7447}
            periodSeconds: 2
            failureThreshold: 900
          readinessProbe:
            grpc: {port: 7447}
            timeoutSeconds: 5
          livenessProbe:
            grpc: {port: 7447}
            timeoutSeconds: 10
            failureThreshold: 6
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}
          securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true}
          volumeMounts:
            - {name: data, mountPath: /data}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 20Gi}
