#!/usr/bin/env bash
#SBATCH --job-name=tertium
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#
# One process on each node of a Slurm allocation. The working directory must be shared.
#
#   sbatch cluster/tertium.sbatch game.lp -F facts -D results --checkpoint saved
#
# With --checkpoint, a job that is requeued resumes, also on other nodes.
set -euo pipefail

hosts="tertium-$SLURM_JOB_ID.hosts"
trap 'rm -f "$hosts"' EXIT
scontrol show hostnames "$SLURM_JOB_NODELIST" | sed "s/\$/:$((20000 + SLURM_JOB_ID % 10000))/" > "$hosts"

# srun passes the environment on, so the secret is on no command line.
TERTIUM_SECRET=$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')
export TERTIUM_SECRET

# Each task expands its own number. Without --export, srun would inherit the --export=NONE of sbatch.
srun --export=ALL --kill-on-bad-exit=1 --cpus-per-task="$SLURM_CPUS_PER_TASK" \
    bash -c 'exec tertium run --process "$SLURM_PROCID" "$@"' tertium \
    --hosts "$hosts" -j "$SLURM_CPUS_PER_TASK" "$@"
