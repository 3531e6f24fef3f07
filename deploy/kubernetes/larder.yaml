# Three nodes that act as one cache. Set the origin and the image, then:
#
#   kubectl create secret generic larder --from-literal=admin-token=$(openssl rand -hex 32) \
#     --from-literal=cluster-secret=$(openssl rand -hex 32)
#   kubectl apply -f deploy/kubernetes/larder.yaml

apiVersion: v1
kind: ConfigMap
metadata:
  name: larder
data:
  larder.yaml: |
    listen: ":8080"
    admin: ":9180"
    store: {path: /var/cache/larder, size: 9GiB, ram: 512MiB}
    # Unset, it would be one for each core of the machine, whatever the pod asks for.
    threads: 2
    access_log: "-"
    # The addresses of your ingress controller, so that origins learn the client's.
    #trusted_proxies: [10.0.0.0/8]
    cluster:
      # One for each replica. With `etcd` in place of this list, scaling needs no edit.
      peers: [larder-0.larder-peers:8080, larder-1.larder-peers:8080, larder-2.larder-peers:8080]
    origin: http://origin:8000
---
# For clients.
apiVersion: v1
kind: Service
metadata:
  name: larder
spec:
  selector: {app.kubernetes.io/name: larder}
  ports:
    - {name: http, port: 80, targetPort: http}
---
# Gives each pod its name, also before it is ready.
apiVersion: v1
kind: Service
metadata:
  name: larder-peers
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: larder}
  ports:
    - {name: http, port: 8080}
    - {name: admin, port: 9180}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: larder
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: larder}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: larder
spec:
  serviceName: larder-peers
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: larder}
  template:
    metadata:
      labels: {app.kubernetes.io/name: larder}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # The pause below, limits.drain_timeout, and time to close the store.
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: larder}
      containers:
        - name: larder
          # Built from deploy/Dockerfile, and pushed to a registry of yours.
          image: larder:0.1.0
          args: [serve, --config, /etc/larder/larder.yaml, --cluster-self, "$(POD).larder-peers:8080"]
          env:
            - name: POD
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: LARDER_ADMIN_TOKEN
              valueFrom: {secretKeyRef: {name: larder, key: admin-token}}
            - name: LARDER_CLUSTER_SECRET
              valueFrom: {secretKeyRef: {name: larder, key: cluster-secret}}
          ports:
            - {name: http, containerPort: 8080}
            - {name: admin, containerPort: 9180}
          # Opening a large store, or changing its size, takes a while.
          startupProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 2
            failureThreshold: 450
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 10
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 2
            timeoutSeconds: 2
          lifecycle:
            # SIGTERM closes the port at once, so the Service must stop sending first.
            preStop:
              exec: {command: [sleep, "5"]}
          resources:
            requests: {cpu: 500m, memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/larder, readOnly: true}
            - {name: store, mountPath: /var/cache/larder}
      volumes:
        - name: config
          configMap: {name: larder}
  volumeClaimTemplates:
    - metadata:
        name: store
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
