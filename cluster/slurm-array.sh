#!/usr/bin/env bash
# Converts a collection as a SLURM job array, with no scheduler and no network between the jobs:
#
#     sbatch cluster/slurm-array.sh /scratch/frames -o /scratch/rgb --format tiff
#
# Each job takes every Nth input, and uses the cores that SLURM gives it. To repeat only some, keep N:
#
#     PARTS=8 sbatch --array=3,7 cluster/slurm-array.sh /scratch/frames -o /scratch/rgb --format tiff
#
#SBATCH --job-name=demosaic
#SBATCH --array=1-8
#SBATCH --cpus-per-task=8
#SBATCH --mem-per-cpu=1G
#SBATCH --time=04:00:00
#SBATCH --requeue

exec demosaic convert "$@" --part "$SLURM_ARRAY_TASK_ID/${PARTS:-$SLURM_ARRAY_TASK_COUNT}"
