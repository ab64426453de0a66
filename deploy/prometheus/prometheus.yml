# The testbed's scrape config. For your own servers, change the targets and keep the jobs' names, which the
# alerts and the dashboard use.
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: turnwise-coordinator
    static_configs:
      - targets: ["coordinator:8080"]

  - job_name: turnwise-node
    # List your relays here, by their --http: static_configs: [{ targets: ["singapore:9400"] }]
    # Each site of the testbed leaves a file here.
    file_sd_configs:
      - files: [/run/turnwise/*.target.json]
        refresh_interval: 10s
