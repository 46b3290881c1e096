# Four processes as an indexed Job. It needs the image of `Containerfile`, a volume claim `tertium-data` that
# all pods can write to, with game.lp and facts/, and a secret:
#
#   kubectl create secret generic tertium --from-literal=secret="$(head -c 32 /dev/urandom | base64)"
#   kubectl apply --filename cluster/job.yaml
#
# When a pod is lost the others exit with 3. All are started again, and resume from the checkpoint.
apiVersion: v1
kind: Service
metadata:
  name: tertium
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    job-name: tertium
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: tertium
data:
  hosts: |
    tertium-0.tertium:2101
    tertium-1.tertium:2101
    tertium-2.tertium:2101
    tertium-3.tertium:2101
---
apiVersion: batch/v1
kind: Job
metadata:
  name: tertium
spec:
  completionMode: Indexed
  completions: 4
  parallelism: 4
  # Each loss counts once for every pod.
  backoffLimit: 12
  podFailurePolicy:
    rules:
      - action: FailJob
        onExitCodes: { operator: In, values: [1, 2] }
  template:
    spec:
      subdomain: tertium
      restartPolicy: Never
      securityContext:
        fsGroup: 65532
      containers:
        - name: tertium
          image: tertium
          imagePullPolicy: IfNotPresent
          args:
            - run
            - game.lp
            - --facts=facts
            - --output=results
            - --checkpoint=saved
            - --workers=4
            - --hosts=/etc/tertium/hosts
            - --process=$(INDEX)
            - --listen=0.0.0.0
            - --connect-timeout=10m
          env:
            - name: INDEX
              valueFrom:
                fieldRef:
                  fieldPath: metadata.annotations['batch.kubernetes.io/job-completion-index']
            - name: TERTIUM_SECRET
              valueFrom:
                secretKeyRef: { name: tertium, key: secret }
          resources:
            limits: { cpu: 4, memory: 16Gi }
          volumeMounts:
            - { name: data, mountPath: /data }
            - { name: hosts, mountPath: /etc/tertium }
      volumes:
        - name: data
          persistentVolumeClaim: { claimName: tertium-data }
        - name: hosts
          configMap: { name: tertium }
