# A conversion on Kubernetes, for the Dask operator:  kubectl apply -f cluster/kubernetes-job.yaml
# Set the image and the two URLs, and put the store's AWS_* variables in the secret `demosaic-storage`.
# The operator gives the job DASK_SCHEDULER_ADDRESS, and deletes the cluster when the job ends.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: demosaic
spec:
  job:
    spec:
      # Under OnFailure a refused job would restart for ever, and the operator would keep its workers.
      restartPolicy: Never
      containers:
        - name: job
          image: &image dask-demosaic:0.2.0
          command:   # the same command resumes, so it gets three tries, unless it is refused (status 2)
            - sh
            - -c
            - 'for try in 1 2 3; do "$@" && exit; status=$?; [ $status = 2 ] && break; done; exit $status'
            - sh
          args: [demosaic, convert, "s3://my-bucket/mosaic.zarr", --output, "s3://my-bucket/rgb.ome.zarr"]
          envFrom: &storage
            - secretRef: {name: demosaic-storage}
          resources:
            requests: {cpu: 500m, memory: 1Gi}
  cluster:
    spec:
      worker:
        replicas: 8
        spec:
          containers:
            - name: worker
              image: *image
              args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "1", --memory-limit, 3GiB, --no-dashboard]
              envFrom: *storage
              resources:
                requests: {cpu: "1", memory: 3Gi}
                limits: {memory: 3Gi}
      scheduler:
        spec:
          containers:
            - name: scheduler
              image: *image
              args: [dask, scheduler]
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
                - {name: http-dashboard, containerPort: 8787, protocol: TCP}
              readinessProbe:
                httpGet: {port: http-dashboard, path: /health}
                periodSeconds: 5
              resources:
                requests: {cpu: "1", memory: 1Gi}
        # Any pod that reaches this service can run code on the workers. Restrict it with a NetworkPolicy.
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: demosaic
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
            - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
