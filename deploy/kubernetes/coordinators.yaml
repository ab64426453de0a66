# Coordinators that share their rooms through Redis, one on each node labelled turnwise/coordinator=true.
# Set the image and the addresses, and make the secrets: see docs/deploy.md.
#
# Callers must reach each coordinator by itself, and it must see their addresses. So there is no load balancer.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: turnwise-coordinator
spec:
  serviceName: turnwise-coordinator
  replicas: 2
  # Longer than the rooms of one that has stopped take to settle on another.
  minReadySeconds: 15
  selector:
    matchLabels: {app: turnwise-coordinator}
  template:
    metadata:
      labels: {app: turnwise-coordinator}
    spec:
      nodeSelector: {turnwise/coordinator: "true"}
      # At SIGTERM it gives its rooms up at once, and their nodes move to another while they talk on.
      terminationGracePeriodSeconds: 10
      automountServiceAccountToken: false
      # A service named after turnwise would otherwise set TURNWISE_* variables.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: coordinator
          image: registry.example.org/turnwise:0.1.0
          args: [coordinator]
          env:
            - {name: TURNWISE_PUBLIC_ADDRESS, value: "a.calls.example.org:443,b.calls.example.org:443"}
            - {name: TURNWISE_HTTP, value: "0.0.0.0:8080"}
            - {name: TURNWISE_TLS_CERT, value: /etc/turnwise/tls/tls.crt}
            - {name: TURNWISE_TLS_KEY, value: /etc/turnwise/tls/tls.key}
            - {name: TURNWISE_LOG_FORMAT, value: json}
            - name: TURNWISE_REDIS
              valueFrom:
                secretKeyRef: {name: turnwise-coordinator, key: redis}
          ports:
            - {name: udp, containerPort: 7400, hostPort: 443, protocol: UDP}
            - {name: tcp, containerPort: 7400, hostPort: 443}
            - {name: http, containerPort: 8080}
          readinessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 3
          resources:
            requests: {cpu: "1", memory: 512Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: state, mountPath: /var/lib/turnwise}
            - {name: key, mountPath: /var/lib/turnwise/key, subPath: key, readOnly: true}
            - {name: tls, mountPath: /etc/turnwise/tls, readOnly: true}
      volumes:
        - name: key
          secret: {secretName: turnwise-coordinator, defaultMode: 0440}
        - name: tls
          secret: {secretName: turnwise-tls, defaultMode: 0440}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 1Gi}
---
# For Prometheus, and for the API from inside the cluster.
apiVersion: v1
kind: Service
metadata:
  name: turnwise-coordinator
spec:
  clusterIP: None
  selector: {app: turnwise-coordinator}
  ports:
    - {name: http, port: 8080}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: turnwise-coordinator
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: turnwise-coordinator}
