#!/bin/bash
# One MPI rank on each core.
#   sbatch [OPTIONS] slurm/mpi.sbatch JOB [RUN OPTIONS]
# Activate hpcmimo's environment first. Do not pass --overwrite, which each requeue would repeat.
#SBATCH --job-name=hpcmimo
#SBATCH --ntasks=64
#SBATCH --time=1:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --open-mode=append
#SBATCH --requeue

# MPICH and Intel MPI need pmi2. For Open MPI: export SLURM_MPI_TYPE=pmix
srun --kill-on-bad-exit --mpi="${SLURM_MPI_TYPE:-pmi2}" hpcmimo run "$@" --backend mpi &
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
