# shellcheck shell=bash
# Keeps the node of `with-node` apart from the machine that it runs on.

controllers=(cpu cpuacct cpuset memory devices freezer blkio pids name=systemd)
cgroups=()

make_cgroups() {
  local controller parent
  for controller in "${controllers[@]}"; do
    parent=/sys/fs/cgroup/${controller#name=}$(awk -F: -v c="$controller" '$2 == c { print $3 }' /proc/self/cgroup)
    cgroups+=("$parent/waypost-node-$$")
    mkdir "${cgroups[-1]}"
    if [[ $controller == cpuset ]]; then cp "$parent"/cpuset.{cpus,mems} "${cgroups[-1]}"; fi
    # By default the whole node would weigh as much as one busy thread of the machine.
    if [[ $controller == cpu ]]; then echo 16384 >"${cgroups[-1]}/cpu.shares"; fi
  done
}

# The kernel takes a moment to empty them.
remove_cgroups() {
  local cgroup
  for cgroup in "${cgroups[@]}"; do
    for _ in {1..50}; do
      if find "$cgroup" -depth -type d -delete 2>/dev/null; then break; fi
      sleep 0.2
    done
  done
}

# Runs a command as the first process of new namespaces, so that all it starts ends with it.
in_namespaces() {
  make_cgroups
  (
    for cgroup in "${cgroups[@]}"; do echo "$BASHPID" >"$cgroup/cgroup.procs"; done
    exec unshare --net --mount --pid --uts --ipc --cgroup --fork --kill-child --mount-proc "$@"
  )
}

mount_cgroups() {
  local controller
  mount -t tmpfs tmpfs /sys/fs/cgroup
  for controller in "${controllers[@]}"; do
    mount --mkdir -t cgroup -o "$controller" cgroup "/sys/fs/cgroup/${controller#name=}"
  done
}

hide_the_machine() {
  local path setting file
  hostname node
  for path in /run /var/log /var/lib; do mount -t tmpfs tmpfs "$path"; done
  mount_cgroups
  # The kubelet would set these for the whole machine, so it is shown the values that it wants.
  for setting in vm/overcommit_memory=1 vm/panic_on_oom=0 kernel/panic=10 kernel/panic_on_oops=1 \
    kernel/keys/root_maxkeys=1000000 kernel/keys/root_maxbytes=25000000; do
    file=$(mktemp -p /run)
    echo "${setting#*=}" >"$file"
    mount --bind "$file" "/proc/sys/${setting%=*}"
  done
  mount --make-rshared /
}
