#!/usr/bin/env bash
# Starts a one-node Slurm on loopback, runs the rts24 study on it with our profile, and stops it.
# Other targets may be given as arguments.
# It needs root, `make test` to have made .venv, and Debian's munge, slurmctld, slurmd and slurm-client.
set -euo pipefail
root="$(cd "$(dirname "$0")/.." && pwd)"
scratch="$(mktemp -d)"
chmod 755 "$scratch"
daemons=()
trap 'kill "${daemons[@]}" 2>/dev/null; wait; rm -rf "$scratch"' EXIT
host="$(hostname -s)"
mkdir "$scratch"/{bin,state,spool,work}

# The plugin stays out of .venv, where it would add half a second to each start of Snakemake in the tests.
export PYTHONPATH="$scratch/plugin"
"$root/.venv/bin/uv" pip install --quiet --no-deps --target "$PYTHONPATH" \
    snakemake-executor-plugin-slurm==2.8.0 snakemake-executor-plugin-slurm-jobstep==0.6.1

export SLURM_CONF="$scratch/slurm.conf"
cat >"$SLURM_CONF" <<CONF
ClusterName=chargeseg
SlurmctldHost=$host(127.0.0.1)
SlurmctldPort=${SLURM_PORT:-16817}
SlurmdPort=$((${SLURM_PORT:-16817} + 1))
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$scratch/munge.socket
SlurmUser=root
StateSaveLocation=$scratch/state
SlurmdSpoolDir=$scratch/spool
SlurmctldPidFile=$scratch/slurmctld.pid
SlurmdPidFile=$scratch/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
JobCompType=jobcomp/filetxt
JobCompLoc=$scratch/completed.txt
MinJobAge=3600
NodeName=$host NodeAddr=127.0.0.1 CPUs=$(nproc) RealMemory=6000
PartitionName=local Nodes=ALL Default=YES State=UP
CONF

# Snakemake clears SLURM_CONF inside jobs, and a client without it would look for a cluster in the DNS.
for client in srun sbatch squeue scancel scontrol sinfo sacct sacctmgr; do
    printf '#!/bin/sh\nSLURM_CONF=%s exec %s "$@"\n' "$SLURM_CONF" "$(command -v $client)" >"$scratch/bin/$client"
    chmod +x "$scratch/bin/$client"
done
export PATH="$scratch/bin:$PATH"

wait_for() {
    for _ in {1..60}; do eval "$1" 2>/dev/null && return; sleep 0.5; done
    tail "$scratch"/*.log >&2
    echo "Slurm did not start: '$1' never held." >&2 && exit 1
}

mungekey --create --keyfile "$scratch/munge.key"
munged --foreground --socket "$scratch/munge.socket" --key-file "$scratch/munge.key" \
    --pid-file "$scratch/munge.pid" --seed-file "$scratch/munge.seed" &>"$scratch/munged.log" &
daemons+=($!)
wait_for "test -S $scratch/munge.socket"
slurmctld -D &>"$scratch/slurmctld.log" &
daemons+=($!)
slurmd -D &>"$scratch/slurmd.log" &
daemons+=($!)
wait_for "sinfo --noheader --format %T | grep -qx idle"

# This Slurm has no accounting database, so job states come from squeue.
cd "$scratch/work"
"$root/.venv/bin/chargeseg" run "${@:-rts24}" --profile "$root/workflow/profiles/slurm" \
    --slurm-status-command squeue --slurm-no-account --slurm-init-seconds-before-status-checks 5 ||
    { tail -n 30 .snakemake/slurm_logs/*/*/*.log "$scratch/slurmd.log" >&2 && exit 1; }
(($#)) || test -s results/rts24/report.html
echo "Slurm completed $(grep -c JobState=COMPLETED "$scratch/completed.txt") jobs."
