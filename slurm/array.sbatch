#!/bin/bash
# A job array, each of whose tasks does one shard of the same store. The array must count from 0.
#   sbatch [OPTIONS] slurm/array.sbatch JOB [RUN OPTIONS]
# Activate hpcmimo's environment first. Do not pass --overwrite, which each requeue would repeat.
#SBATCH --job-name=hpcmimo
#SBATCH --array=0-15
#SBATCH --cpus-per-task=1
#SBATCH --time=1:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --open-mode=append
#SBATCH --requeue

hpcmimo run "$@" --shard "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT" &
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
        scontrol requeue "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"
    fi
fi
exit $status
