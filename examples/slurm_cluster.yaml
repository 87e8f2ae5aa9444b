# fastep run campaign.yaml --cluster slurm_cluster.yaml
type: slurm
jobs: 4
cores: 16
memory: 8GB
walltime: 02:00:00
