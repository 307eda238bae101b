"""The monitoring guide, with gunicorn, curl and a real Prometheus."""

import shutil
import subprocess
import sys

import requests

from tests.support.manual import blocks, files_of, replaced, save
from tests.support.servers.process import LOOPBACK, Server, eventually, free_port
from tests.system.manual.test_deployment_guides import APP

PAGE = "how-to/monitoring.md"


def test_prometheus_scrapes_the_site_and_evaluates_the_alerts(tmp_path, missing):
    prometheus = shutil.which("prometheus") or missing("prometheus")
    port, own_port = free_port(), free_port()
    make_token, check_health, read_metrics = blocks(PAGE, "sh")

    def shell(command):
        command = command.replace(":8000", f":{port}")
        options = {"cwd": tmp_path, "capture_output": True, "text": True, "timeout": 30}
        return subprocess.run(["sh", "-c", command], check=True, **options).stdout

    def ask(path, **query):
        return requests.get(f"{collector.url}/api/v1/{path}", query, timeout=10).json()["data"]

    shell(make_token)
    save(tmp_path, "app.py", APP + blocks(PAGE, "python")[0])
    files = files_of(PAGE)
    ours = {"https": "http", "wiki.example.org": f"{LOOPBACK}:{port}"}
    often = "global: {scrape_interval: 1s, evaluation_interval: 1s}\n"
    save(tmp_path, "prometheus.yml", replaced(files.pop("prometheus.yml"), ours) + often)
    save(tmp_path, *files.popitem())
    gunicorn = [sys.executable, "-m", "gunicorn", "--no-control-socket", f"-b{LOOPBACK}:{port}"]
    command = [prometheus, "--config.file=prometheus.yml", f"--storage.tsdb.path={tmp_path}/data"]
    command.append(f"--web.listen-address={LOOPBACK}:{own_port}")
    with (
        Server([*gunicorn, "-w2", "app:app"], port=port, cwd=tmp_path),
        Server(command, port=own_port, cwd=tmp_path) as collector,
    ):
        assert shell(check_health) == "ok\n"
        assert "authmw_sessions 0\n" in shell(read_metrics)
        eventually(lambda: requests.get(f"{collector.url}/-/ready", timeout=10).ok)
        [sample] = eventually(lambda: ask("query", query="authmw_method_down")["result"])
        assert (sample["metric"]["method"], sample["value"][1]) == ("db", "0")
        [group] = ask("rules")["groups"]
        assert [(rule["health"], rule["state"]) for rule in group["rules"]] == [
            ("ok", "inactive")
        ] * 5
