# A regional relay on each node labelled turnwise/relay=true.
# Set the image and the address, and make the secrets: see docs/deploy.md.
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: turnwise-relay
spec:
  # One drains at a time, so that its rooms have the others to move to.
  updateStrategy:
    rollingUpdate: {maxUnavailable: 1}
  minReadySeconds: 15
  selector:
    matchLabels: {app: turnwise-relay}
  template:
    metadata:
      labels: {app: turnwise-relay}
    spec:
      nodeSelector: {turnwise/relay: "true"}
      # Nodes dial it where the coordinator sees it, so its port must not be translated.
      hostNetwork: true
      dnsPolicy: ClusterFirstWithHostNet
      # At SIGTERM it drains. This is a little longer than TURNWISE_DRAIN_TIMEOUT.
      terminationGracePeriodSeconds: 3630
      automountServiceAccountToken: false
      # A service named after turnwise would otherwise set TURNWISE_* variables.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: relay
          image: registry.example.org/turnwise:0.1.0
          args: [relay]
          env:
            - name: TURNWISE_NAME
              valueFrom:
                fieldRef: {fieldPath: spec.nodeName}
            - name: NODE_IP
              valueFrom:
                fieldRef: {fieldPath: status.hostIP}
            - name: TURNWISE_INVITE
              valueFrom:
                secretKeyRef: {name: turnwise-relay, key: invite}
            - {name: TURNWISE_HTTP, value: "$(NODE_IP):9400"}
            - {name: TURNWISE_DRAIN_TIMEOUT, value: 1h}
            - {name: TURNWISE_LOG_FORMAT, value: json}
            # Without these three it takes no guests.
            - {name: TURNWISE_PUBLIC_ADDRESS, value: "$(TURNWISE_NAME).calls.example.org:7400"}
            - {name: TURNWISE_TLS_CERT, value: /etc/turnwise/tls/tls.crt}
            - {name: TURNWISE_TLS_KEY, value: /etc/turnwise/tls/tls.key}
          ports:
            - {name: udp, containerPort: 7400, protocol: UDP}
            - {name: tcp, containerPort: 7400}
            - {name: http, containerPort: 9400}
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 3
          resources:
            requests: {cpu: "1", memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tls, mountPath: /etc/turnwise/tls, readOnly: true}
      volumes:
        - name: tls
          secret: {secretName: turnwise-tls, defaultMode: 0440}
