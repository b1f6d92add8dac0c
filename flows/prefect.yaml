# Deployments for a process work pool called `riesz`. They need a lasting server, such as that of `riesz ui`.
# From the repository root, with .venv activated:
#   export PREFECT_API_URL=http://127.0.0.1:4200/api DO_NOT_TRACK=1
#   python examples/make_data.py nhefs
#   prefect work-pool create riesz --type process
#   RIESZ_PROJECT="$PWD" prefect --no-prompt deploy --all --prefect-file flows/prefect.yaml
#   prefect worker start --pool riesz
name: riesz-pipeline

pull:
  - prefect.deployments.steps.set_working_directory:
      directory: "{{ $RIESZ_PROJECT }}"

definitions:
  pool: &pool
    name: riesz
    job_variables:
      env: {DO_NOT_TRACK: "1"}

deployments:
  - name: nhefs-daily
    entrypoint: flows/scheduled.py:scheduled_analysis
    parameters: {study: examples/nhefs/study.yaml, out: results/nhefs}
    schedules: [{cron: "0 6 * * *", timezone: UTC}]
    concurrency_limit: 1
    work_pool: *pool
  - name: any-study
    description: Run on demand, with `study` and `out` as parameters.
    entrypoint: flows/scheduled.py:scheduled_analysis
    work_pool: *pool
