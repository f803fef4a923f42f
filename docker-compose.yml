# A testbed for the scenario "five-node", from `fastcontrol compose`.
#
# `docker-compose up` or `docker compose up` starts it:
#   dashboard    http://127.0.0.1:8000/
#   anycast DNS  127.0.0.1:8053, UDP and TCP
#   edge         http://127.0.0.1:8080/
#   data center  http://127.0.0.1:8081/
#   metrics      http://127.0.0.1:8100/metrics, a port a node, up to 8104
#
# `docker-compose --profile monitoring up` adds:
#   Prometheus   http://127.0.0.1:8090/
#   Grafana      http://127.0.0.1:8030/
#
# The signing key and the admin token are made at the first start, in the two volumes.

x-common: &common
  image: ${TESTBED_IMAGE:-fastcontrol:0.1.0}
  init: true
  cap_drop: [ALL]
  dns: [127.0.0.1]
  dns_search: [.]
  dns_opt:
    - ndots:1
  pull_policy: never

services:

  datacenter:
    <<: *common
    command: service datacenter 0.0.0.0:8081
    healthcheck:
      test:
        - CMD
        - healthcheck
        - http://127.0.0.1:8081/
      interval: 10s
      retries: 6
      start_period: 2m
    build:
      context: .
      dockerfile: deploy/Dockerfile
      args:
        BASE_IMAGE: ${BASE_IMAGE:-python:3.11-slim}

  node-ams:
    <<: *common
    command: service container-node
    healthcheck:
      test:
        - CMD
        - healthcheck
        - dns://127.0.0.1:8053/probe.cdn.test
        - http://127.0.0.1:8080/.fastcontrol/health
        - http://127.0.0.1:8100/healthz
      interval: 10s
      retries: 6
      start_period: 2m
    depends_on: [datacenter]
    ports:
      - 127.0.0.1:8100:8100
    volumes:
      - keys:/secrets/keys
      - token:/secrets/token
    environment:
      SETTINGS: |
        name = "ams"
        capacity_rps = 110.0
        service_ms = 9.090909090909092
        datacenter_rtt_ms = 85.0
        congestion_ms_per_rps = 0.3
        keys_file = "/secrets/keys/secret"
        state_file = "/var/lib/fastcontrol/state.json"

        [dns]
        listen = "0.0.0.0:8053"
        zone = "cdn.test"
        names = ["www"]
        edge_addresses = ["127.0.0.1"]
        datacenter_addresses = ["127.0.0.2"]
        ttl_s = 0
        rate_limit_exempt = ["0.0.0.0/0"]

        [proxy]
        listen = "0.0.0.0:8080"
        origin = "http://datacenter:8081"
        emulate_capacity = true
        queue_s = 1
        drain_s = 2

        [admin]
        listen = "0.0.0.0:8100"
        token_file = "/secrets/token/secret"

        [control]
        feedback_delay_s = 0.0

        [control.row]
        ams = 0.6
        fra = 0.2
        lon = 0.15
        par = 0.05

        [control.column]
        ams = 0.6
        fra = 0.1
        lon = 0.55
        par = 0.05

        [datacenter_check]
        url = "http://datacenter:8081/"

  node-fra:
    <<: *common
    command: service container-node
    healthcheck:
      test:
        - CMD
        - healthcheck
        - dns://127.0.0.1:8053/probe.cdn.test
        - http://127.0.0.1:8080/.fastcontrol/health
        - http://127.0.0.1:8101/healthz
      interval: 10s
      retries: 6
      start_period: 2m
    depends_on: [datacenter]
    ports:
      - 127.0.0.1:8101:8101
    volumes:
      - keys:/secrets/keys
      - token:/secrets/token
    environment:
      SETTINGS: |
        name = "fra"
        capacity_rps = 150.0
        service_ms = 6.666666666666667
        datacenter_rtt_ms = 90.0
        congestion_ms_per_rps = 0.3
        keys_file = "/secrets/keys/secret"
        state_file = "/var/lib/fastcontrol/state.json"

        [dns]
        listen = "0.0.0.0:8053"
        zone = "cdn.test"
        names = ["www"]
        edge_addresses = ["127.0.0.1"]
        datacenter_addresses = ["127.0.0.2"]
        ttl_s = 0
        rate_limit_exempt = ["0.0.0.0/0"]

        [proxy]
        listen = "0.0.0.0:8080"
        origin = "http://datacenter:8081"
        emulate_capacity = true
        queue_s = 1
        drain_s = 2

        [admin]
        listen = "0.0.0.0:8101"
        token_file = "/secrets/token/secret"

        [control]
        feedback_delay_s = 0.0

        [control.row]
        ams = 0.1
        fra = 0.7
        par = 0.1
        waw = 0.1

        [control.column]
        ams = 0.2
        fra = 0.7
        par = 0.1
        waw = 0.4

        [datacenter_check]
        url = "http://datacenter:8081/"

  node-lon:
    <<: *common
    command: service container-node
    healthcheck:
      test:
        - CMD
        - healthcheck
        - dns://127.0.0.1:8053/probe.cdn.test
        - http://127.0.0.1:8080/.fastcontrol/health
        - http://127.0.0.1:8102/healthz
      interval: 10s
      retries: 6
      start_period: 2m
    depends_on: [datacenter]
    ports:
      - 127.0.0.1:8102:8102
    volumes:
      - keys:/secrets/keys
      - token:/secrets/token
    environment:
      SETTINGS: |
        name = "lon"
        capacity_rps = 120.0
        service_ms = 8.333333333333334
        datacenter_rtt_ms = 75.0
        congestion_ms_per_rps = 0.3
        keys_file = "/secrets/keys/secret"
        state_file = "/var/lib/fastcontrol/state.json"

        [dns]
        listen = "0.0.0.0:8053"
        zone = "cdn.test"
        names = ["www"]
        edge_addresses = ["127.0.0.1"]
        datacenter_addresses = ["127.0.0.2"]
        ttl_s = 0
        rate_limit_exempt = ["0.0.0.0/0"]

        [proxy]
        listen = "0.0.0.0:8080"
        origin = "http://datacenter:8081"
        emulate_capacity = true
        queue_s = 1
        drain_s = 2

        [admin]
        listen = "0.0.0.0:8102"
        token_file = "/secrets/token/secret"

        [control]
        feedback_delay_s = 0.0

        [control.row]
        ams = 0.55
        lon = 0.25
        par = 0.2

        [control.column]
        ams = 0.15
        lon = 0.25
        par = 0.15

        [datacenter_check]
        url = "http://datacenter:8081/"

  node-par:
    <<: *common
    command: service container-node
    healthcheck:
      test:
        - CMD
        - healthcheck
        - dns://127.0.0.1:8053/probe.cdn.test
        - http://127.0.0.1:8080/.fastcontrol/health
        - http://127.0.0.1:8103/healthz
      interval: 10s
      retries: 6
      start_period: 2m
    depends_on: [datacenter]
    ports:
      - 127.0.0.1:8103:8103
    volumes:
      - keys:/secrets/keys
      - token:/secrets/token
    environment:
      SETTINGS: |
        name = "par"
        capacity_rps = 90.0
        service_ms = 11.11111111111111
        datacenter_rtt_ms = 80.0
        congestion_ms_per_rps = 0.3
        keys_file = "/secrets/keys/secret"
        state_file = "/var/lib/fastcontrol/state.json"

        [dns]
        listen = "0.0.0.0:8053"
        zone = "cdn.test"
        names = ["www"]
        edge_addresses = ["127.0.0.1"]
        datacenter_addresses = ["127.0.0.2"]
        ttl_s = 0
        rate_limit_exempt = ["0.0.0.0/0"]

        [proxy]
        listen = "0.0.0.0:8080"
        origin = "http://datacenter:8081"
        emulate_capacity = true
        queue_s = 1
        drain_s = 2

        [admin]
        listen = "0.0.0.0:8103"
        token_file = "/secrets/token/secret"

        [control]
        feedback_delay_s = 0.0

        [control.row]
        ams = 0.05
        fra = 0.1
        lon = 0.15
        par = 0.7

        [control.column]
        ams = 0.05
        fra = 0.1
        lon = 0.2
        par = 0.7

        [datacenter_check]
        url = "http://datacenter:8081/"

  node-waw:
    <<: *common
    command: service container-node
    healthcheck:
      test:
        - CMD
        - healthcheck
        - dns://127.0.0.1:8053/probe.cdn.test
        - http://127.0.0.1:8080/.fastcontrol/health
        - http://127.0.0.1:8104/healthz
      interval: 10s
      retries: 6
      start_period: 2m
    depends_on: [datacenter]
    ports:
      - 127.0.0.1:8104:8104
    volumes:
      - keys:/secrets/keys
      - token:/secrets/token
    environment:
      SETTINGS: |
        name = "waw"
        capacity_rps = 60.0
        service_ms = 16.666666666666668
        datacenter_rtt_ms = 105.0
        congestion_ms_per_rps = 0.3
        keys_file = "/secrets/keys/secret"
        state_file = "/var/lib/fastcontrol/state.json"

        [dns]
        listen = "0.0.0.0:8053"
        zone = "cdn.test"
        names = ["www"]
        edge_addresses = ["127.0.0.1"]
        datacenter_addresses = ["127.0.0.2"]
        ttl_s = 0
        rate_limit_exempt = ["0.0.0.0/0"]

        [proxy]
        listen = "0.0.0.0:8080"
        origin = "http://datacenter:8081"
        emulate_capacity = true
        queue_s = 1
        drain_s = 2

        [admin]
        listen = "0.0.0.0:8104"
        token_file = "/secrets/token/secret"

        [control]
        feedback_delay_s = 0.0

        [control.row]
        fra = 0.4
        waw = 0.6

        [control.column]
        fra = 0.1
        waw = 0.6

        [datacenter_check]
        url = "http://datacenter:8081/"

  emulator:
    <<: *common
    command: service container-emulator 8000
    healthcheck:
      test:
        - CMD
        - healthcheck
        - dns://127.0.0.1:8053/probe.cdn.test
        - http://127.0.0.1:8080/.fastcontrol/health
      interval: 10s
      retries: 6
      start_period: 2m
    depends_on: [datacenter]
    ports:
      - 127.0.0.1:8053:8053/udp
      - 127.0.0.1:8053:8053
      - 127.0.0.1:8080:8080
      - 127.0.0.1:8081:8081
    volumes:
      - token:/secrets/token
    environment:
      SETTINGS: |
        name = "five-node"
        congestion_ms_per_rps = 0.3

        [[nodes]]
        name = "ams"
        demand_rps = 100.0
        capacity_rps = 110.0
        datacenter_rtt_ms = 85.0

        [[nodes]]
        name = "fra"
        demand_rps = 90.0
        capacity_rps = 150.0
        datacenter_rtt_ms = 90.0

        [[nodes]]
        name = "lon"
        demand_rps = 260.0
        capacity_rps = 120.0
        datacenter_rtt_ms = 75.0

        [[nodes]]
        name = "par"
        demand_rps = 60.0
        capacity_rps = 90.0
        datacenter_rtt_ms = 80.0

        [[nodes]]
        name = "waw"
        demand_rps = 50.0
        capacity_rps = 60.0
        datacenter_rtt_ms = 105.0

        [correlation]
        ams = { ams = 0.6, fra = 0.2, lon = 0.15, par = 0.05 }
        fra = { ams = 0.1, fra = 0.7, par = 0.1, waw = 0.1 }
        lon = { ams = 0.55, lon = 0.25, par = 0.2 }
        par = { ams = 0.05, fra = 0.1, lon = 0.15, par = 0.7 }
        waw = { fra = 0.4, waw = 0.6 }

  users:
    <<: *common
    command: service users emulator:8001
    healthcheck:
      test:
        - CMD
        - healthcheck
        - dns://emulator:8053/probe.cdn.test
        - http://emulator:8080/.fastcontrol/health
      interval: 10s
      retries: 6
      start_period: 2m
    depends_on: [datacenter]

  dashboard:
    <<: *common
    command: service dashboard 0.0.0.0:8000 emulator:8001 node-ams:8100 node-fra:8101 node-lon:8102 node-par:8103
      node-waw:8104
    healthcheck:
      test:
        - CMD
        - healthcheck
        - http://127.0.0.1:8000/healthz
      interval: 10s
      retries: 6
      start_period: 2m
    depends_on: [datacenter]
    ports:
      - 127.0.0.1:8000:8000
    volumes:
      - token:/secrets/token

  prometheus:
    <<: *common
    profiles: [monitoring]
    image: ${PROMETHEUS_IMAGE:-prom/prometheus:v2.53.4}
    pull_policy: if_not_present
    entrypoint: [sh, -c]
    command:
      - |
        echo "$$TARGETS" >/tmp/targets.yml
        exec prometheus --config.file=/etc/prometheus/prometheus.yml --storage.tsdb.path=/prometheus
    ports:
      - 127.0.0.1:8090:9090
    volumes:
      - type: bind
        source: ./deploy/prometheus
        target: /etc/prometheus
        read_only: true
    environment:
      TARGETS: |
        - {"targets": ["node-ams:8100"], "labels": {"instance": "ams"}}
        - {"targets": ["node-fra:8101"], "labels": {"instance": "fra"}}
        - {"targets": ["node-lon:8102"], "labels": {"instance": "lon"}}
        - {"targets": ["node-par:8103"], "labels": {"instance": "par"}}
        - {"targets": ["node-waw:8104"], "labels": {"instance": "waw"}}

  grafana:
    <<: *common
    profiles: [monitoring]
    image: ${GRAFANA_IMAGE:-grafana/grafana:11.6.0}
    pull_policy: if_not_present
    ports:
      - 127.0.0.1:8030:3000
    volumes:
      - type: bind
        source: ./deploy/grafana
        target: /etc/grafana/provisioning
        read_only: true
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: 'true'
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: 'true'
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/provisioning/dashboards/fastcontrol.json

volumes:
  keys: {}
  token: {}
