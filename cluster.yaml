# A Ray cluster on hosts that you reach by ssh. Edit the addresses, the user and the key. Then, in
# this folder:
#
#   ray up cluster.yaml
#   ray submit cluster.yaml jobs/submit.py -- jobs/benchmark.yaml
#
# Each host needs sshd on port 22, rsync, and python3 (one version, 3.11 or newer) with venv.
# docs/clusters.md has the rest.
cluster_name: dynis
provider:
  type: local
  head_ip: 192.0.2.10
  worker_ips: [192.0.2.11, 192.0.2.12]
auth:
  ssh_user: ubuntu
  ssh_private_key: ~/.ssh/id_ed25519  # Ray copies it to the head, which sets up the workers
auth_mode: token

file_mounts:
  ~/dynis-ray: .
rsync_exclude: [.git, .venv, results, __pycache__, ".*_cache"]

setup_commands:
  - python3 -m venv ~/dynis-venv
  # A project given by its path is always reinstalled, so `ray up` also ships your edits.
  - ~/dynis-venv/bin/pip install --quiet "ray[default]==2.61.0" ~/dynis-ray
  - grep -qs dynis-venv ~/.bashrc || echo 'export PATH=~/dynis-venv/bin:$PATH' >> ~/.bashrc

# Each node takes the address that ssh reached it at. Ray is told that there are no accelerators,
# so it probes for none. The second autoscaler does not work with this provider. Every actor holds
# files open on its node and on the head, so the limit on those is raised as far as it may be.
head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536 || ulimit -n hard;
    export RAY_UP_enable_autoscaler_v2=0 RAY_enable_autoscaler_v2=0
    RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/;
    ray start --head --port=6379 --autoscaling-config=~/ray_bootstrap_config.yaml
    --node-ip-address=$(echo $SSH_CONNECTION | cut -d' ' -f3)
    --dashboard-host=127.0.0.1 --disable-usage-stats --num-gpus=0 --resources='{"TPU": 0}'
worker_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536 || ulimit -n hard;
    ray start --address=$RAY_HEAD_IP:6379
    --node-ip-address=$(echo $SSH_CONNECTION | cut -d' ' -f3)
    --disable-usage-stats --num-gpus=0 --resources='{"TPU": 0}'
