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
  # By default, its name would have addresses of only one family.
  ipFamilyPolicy: PreferDualStack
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
  # A pod may need a checkpoint from a later one before it is ready.
  podManagementPolicy: Parallel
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
            - {name: FARPOINT_PROBES, value: "[::]:7449"}
          ports:
            - {name: grpc, containerPort: 7447}
            - {name: http, containerPort: 7448}
            - {name: probes, containerPort: 7449}
          # A server that loads its trees, or a replica that has stopped applying, is alive but not
          # ready. The probes' port never has TLS.
          readinessProbe:
            httpGet: {port: probes, path: /readyz}
            periodSeconds: 2
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {port: probes, path: /healthz}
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
