# A Ray cluster on AWS: a small head, and spot workers that come when --workers asks for them.
# Edit the region and the image. Then, in this folder:
#
#   ray up cluster-aws.yaml
#   ray submit cluster-aws.yaml jobs/submit.py -- jobs/benchmark.yaml --workers 256 --out s3://BUCKET/RUN
#   ray down cluster-aws.yaml
#
# This file is checked against Ray's schema, and has not been run. See docs/clusters.md.
cluster_name: dynis
max_workers: 32
upscaling_speed: 8
idle_timeout_minutes: 2
provider:
  type: aws
  region: us-east-1
  cache_stopped_nodes: false
auth:
  ssh_user: ubuntu
auth_mode: token

head_node_type: head
available_node_types:
  head:
    resources: {CPU: 2}  # of its 4; the rest are for the driver and for Ray
    node_config:
      InstanceType: m7a.xlarge
      ImageId: &image ami-REPLACE  # Ubuntu 24.04 for x86-64, in your region
      BlockDeviceMappings: &disk [{DeviceName: /dev/sda1, Ebs: {VolumeSize: 40}}]
  spot:
    min_workers: 0
    max_workers: 32
    resources: {CPU: 32}
    node_config:
      InstanceType: c7a.8xlarge
      ImageId: *image
      BlockDeviceMappings: *disk
      InstanceMarketOptions: {MarketType: spot}

file_mounts:
  ~/dynis-ray: .
rsync_exclude: [.git, .venv, results, __pycache__, ".*_cache"]

# These replace Ray's defaults, which install a nightly Ray and open the dashboard to the network.
setup_commands:
  - sudo apt-get update -qq && sudo apt-get -o DPkg::Lock::Timeout=300 install -y -qq python3-venv
  - python3 -m venv ~/dynis-venv
  - ~/dynis-venv/bin/pip install --quiet "ray[default]==2.61.0" boto3 ~/dynis-ray
  - grep -qs dynis-venv ~/.bashrc || echo 'export PATH=~/dynis-venv/bin:$PATH' >> ~/.bashrc
head_setup_commands: []
worker_setup_commands: []
# Every actor holds files open on its node and on the head, so the limit on those is raised.
head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536 || ulimit -n hard;
    export RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/;
    ray start --head --port=6379 --autoscaling-config=~/ray_bootstrap_config.yaml
    --dashboard-host=127.0.0.1 --disable-usage-stats
worker_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536 || ulimit -n hard;
    ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
