#!/bin/bash
# Dask workers on this job's cores, joined by more in jobs of their own as the queue lets them start.
#   sbatch [OPTIONS] slurm/dask.sbatch JOB [RUN OPTIONS]
# Activate hpcmimo's environment first. Do not pass --overwrite, which each requeue would repeat.
#SBATCH --job-name=hpcmimo
#SBATCH --cpus-per-task=16
#SBATCH --time=1:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --open-mode=append
#SBATCH --requeue

# The worker jobs take this job's options.
export SBATCH_PARTITION=$SLURM_JOB_PARTITION ${SLURM_JOB_ACCOUNT:+"SBATCH_ACCOUNT=$SLURM_JOB_ACCOUNT"}
SBATCH_TIMELIMIT=$(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%l) \
    hpcmimo run "$@" --backend dask --slurm-jobs "${WORKER_JOBS:-3}" &
run=$!

# Slurm's warning reaches only this shell, where it interrupts the wait.
trap 'warned=1' USR1
wait $run
status=$?
if [[ -n ${warned-} ]]; then
    kill -USR1 $run
    (sleep 90; kill -KILL $run) &  # a task that takes longer is done again
    wait $run
    status=$?
    if (( status > 2 && ${SLURM_RESTART_COUNT:-0} < 10 )); then
        scontrol requeue "$SLURM_JOB_ID"
    fi
fi
exit $status
