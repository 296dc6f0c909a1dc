import asyncio
import base64
import json
import subprocess
import sys
from urllib.parse import quote

import nacl.signing
import nkeys
import pytest

from tests.support import arm
from tests.support.nats import Nats
from tests.support.system import free_port
from tvopt_stream.cli.cluster.admin import connect
from tvopt_stream.cli.main import main
from tvopt_stream.config.cluster import ClusterConfig
from tvopt_stream.errors import Failure
from tvopt_stream.store.jetstream.connection import NatsConnection

SECRET = "s3cret p@ss/word,1"
BY_PASSWORD = f'authorization {{ user: op, password: "{SECRET}" }}'


def try_to_connect(seconds=20, **keys):
    async def attempt():
        connection = NatsConnection(ClusterConfig(**keys), "test")
        try:
            await connect(connection, seconds)
            return connection.client.is_connected
        finally:
            await connection.close()

    return asyncio.run(attempt())


def with_user(url, user):
    return url.replace("//", f"//{user}@")


def test_a_password_may_come_from_the_url_a_key_or_a_file(tmp_path):
    (tmp_path / "password").write_text(SECRET + "\n")
    with Nats(BY_PASSWORD) as server:
        assert try_to_connect(url=with_user(server.url, f"op:{quote(SECRET, safe='')}"))
        assert try_to_connect(url=server.url, username="op", password=SECRET)
        assert try_to_connect(url=with_user(server.url, "op"), password_file=tmp_path / "password")


def test_a_token_may_come_from_the_url_or_a_key():
    with Nats("authorization { token: t0ken }") as server:
        assert try_to_connect(url=with_user(server.url, "t0ken"))
        assert try_to_connect(url=f"nats://127.0.0.1:{free_port()}, {server.url}", token="t0ken")


def test_a_credentials_file_signs_in(tmp_path):
    def pair(prefix):
        return nkeys.from_seed(nkeys.encode_seed(bytes(nacl.signing.SigningKey.generate()), prefix))

    def jwt(issuer, subject, kind, **claims):
        def part(data):
            return base64.urlsafe_b64encode(data).rstrip(b"=")

        body = {"iss": issuer.public_key.decode(), "sub": subject.public_key.decode()}
        body["nats"] = {"type": kind, "version": 2, **claims}
        head = {"typ": "JWT", "alg": "ed25519-nkey"}
        signed = b".".join(part(json.dumps(each).encode()) for each in (head, body))
        return (signed + b"." + part(issuer.sign(signed))).decode()

    operator, user = pair(nkeys.PREFIX_BYTE_OPERATOR), pair(nkeys.PREFIX_BYTE_USER)
    account, system = pair(nkeys.PREFIX_BYTE_ACCOUNT), pair(nkeys.PREFIX_BYTE_ACCOUNT)
    unlimited = dict.fromkeys(("subs", "data", "payload"), -1)
    accounts = {
        each.public_key.decode(): jwt(operator, each, "account", limits=unlimited | {"conn": -1})
        for each in (account, system)
    }
    (tmp_path / "user.creds").write_text(
        f"-----BEGIN NATS USER JWT-----\n{jwt(account, user, 'user', **unlimited)}\n"
        "------END NATS USER JWT------\n\n"
        f"-----BEGIN USER NKEY SEED-----\n{user.seed.decode()}\n------END USER NKEY SEED------\n"
    )
    with Nats(
        f'operator: "{jwt(operator, operator, "operator")}"',
        f"system_account: {system.public_key.decode()}",
        "resolver: MEMORY",
        f"resolver_preload: {json.dumps(accounts)}",
    ) as server:
        assert try_to_connect(url=server.url, credentials_file=tmp_path / "user.creds")


def test_tls_verifies_the_server_and_shows_a_client_certificate(pki, small_nats):
    files = f'cert_file: "{pki}/broker.pem", key_file: "{pki}/broker.key", ca_file: "{pki}/ca.pem"'
    client = {"cert_file": pki / "client.pem", "key_file": pki / "client.key"}
    with Nats(f"tls {{ {files}, verify: true }}") as server:
        assert try_to_connect(url=server.url, ca_file=pki / "ca.pem", **client)
        with pytest.raises(Failure, match="failed verification"):
            try_to_connect(0.7, url=server.url, **client)
    with pytest.raises(Failure, match=r"(?i)secure|TLS"):
        try_to_connect(0.7, url=small_nats.url.replace("nats:", "tls:"))


def test_refused_credentials_are_named_and_never_logged(run_daemon, mosquitto):
    with Nats(BY_PASSWORD) as server:
        url = with_user(server.url, "op:wr0ng")
        worker = run_daemon(arm.config(), mosquitto, ready=False, TVOPT_CLUSTER__URL=url)
        worker.wait_logged("refused the credentials")
        assert not worker.is_ready()
        assert worker.stop() == 0
    assert "wr0ng" not in worker.log
    assert "Traceback" not in worker.log


@pytest.mark.parametrize(
    ("url", "exit_code", "shown"),
    [
        ("nats://op:hunter2@a, nats://hunter2@[::1]:5", 0, "at nats://a:4222, nats://[::1]:5"),
        ("http://op:hunter2@a", 2, "cluster.url"),
        ("nats://op:hunter2@a:port", 2, "cluster.url"),
        ("nats://op:12/hunter2@a", 2, "cluster.url"),
        ("nats://hunter2:12?x@a", 2, "cluster.url"),
    ],
)
def test_check_describes_the_cluster_without_its_secrets(tmp_path, capsys, url, exit_code, shown):
    (tmp_path / "c.toml").write_text(arm.config(arm.FIXED, "[cluster]", f'url = "{url}"'))
    assert main(["check", str(tmp_path / "c.toml")]) == exit_code
    output = "".join(capsys.readouterr())
    assert shown in output
    assert "hunter2" not in output


def test_without_the_extra_a_single_node_loads_and_a_cluster_says_what_to_install(tmp_path):
    (tmp_path / "c.toml").write_text(arm.config(arm.FIXED, "[cluster]"))
    script = (
        "import sys; sys.modules['nats'] = None\n"
        "import tvopt_stream.cli.daemon\n"
        "from tvopt_stream.cli.main import main\n"
        "print(main(['run', 'c.toml']), main(['cluster', 'local']))"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.stdout.split() == [b"2", b"2"]
    assert done.stderr.count(b"pip install 'tvopt-stream[cluster]'") == 2
