#!/usr/bin/env bash
# A Slurm job with one rank on each socket and one actor on each core. Arguments go to `macrohdg run`.
#
#   sbatch --nodes 4 tools/job.slurm part.toml --out part-4
#
# Add your site's partition, account and modules. MACROHDG names the binary. Where Slurm's default does not fit your
# MPI, set SLURM_MPI_TYPE to pmix for Open MPI or to pmi2 for MPICH.
#
#SBATCH --job-name=macrohdg
#SBATCH --nodes=1
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=01:00:00
# A transient run writes a checkpoint on SIGTERM. Submit it again with --resume.
#SBATCH --signal=TERM@120
set -euo pipefail

binary=${MACROHDG:-macrohdg}

# This runs on the first node of the job, so the line fits its sockets, and its CPUs as Slurm counts them.
line=$("$binary" topology | sed -n 's/^ *\(srun .*\) macrohdg run .*/\1/p')
read -ra launcher <<<"${line:?macrohdg topology gave no srun line}"
exec "${launcher[@]}" "$binary" run "$@"
