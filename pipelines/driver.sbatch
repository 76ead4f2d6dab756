#!/usr/bin/env bash
# Run the driver itself as a Slurm job, so that it outlives your login:
#
#     sbatch driver.sbatch rk_polymorphism_cube --pipeline slurm
#
# Submit it from a shell that finds `regimap`. If time runs out, submit it again: it goes on.
#SBATCH --job-name=regimap-driver
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=24:00:00
#SBATCH --output=regimap-driver-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue
# SIGTERM comes two minutes early, so that the driver can cancel its workers' jobs.
#SBATCH --signal=B:TERM@120
set -euo pipefail

# The workers' jobs would inherit these, and clash with their own requests.
unset SLURM_MEM_PER_NODE SLURM_MEM_PER_CPU SLURM_CPUS_PER_TASK
exec regimap run "$@"
