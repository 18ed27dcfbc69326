"""An outgoing proxy on loopback. It resolves no name but those that a test gives it, each to a loopback port."""

import base64
import contextlib
import select
import socket
import socketserver
import ssl
import threading
from http.client import parse_headers
from urllib.parse import urlsplit

from tests.harness.certificates import self_signed
from tests.harness.processes import free_port

LOGIN = "toad:p@ss word"


class ForwardProxy(socketserver.ThreadingTCPServer):
    """It stands in for the TLS of the servers behind it too, with `certificate`. `seen` has each method and host."""

    daemon_threads = allow_reuse_address = True

    def __init__(self, folder, ports):
        super().__init__(("127.0.0.1", free_port()), _Relay)
        self.ports, self.seen = ports, []
        self.address = f"127.0.0.1:{self.server_address[1]}"
        self.url = f"http://toad:p%40ss%20word@{self.address}"
        self.certificate = folder / "behind-proxy.pem"
        if not self.certificate.exists():  # proxies that share a folder share it
            names = ",".join(f"DNS:{name}" for name in ports if name.endswith(".test"))
            self_signed(self.certificate, self.certificate, names)
        self.tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        self.tls.load_cert_chain(self.certificate)

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Relay(socketserver.StreamRequestHandler):
    rbufsize = 0  # what follows the head must stay in the socket

    def handle(self):
        if not (line := self.rfile.readline()):
            return
        method, target, version = line.decode().split()
        headers, client = parse_headers(self.rfile), self.connection
        url = urlsplit(f"//{target}" if method == "CONNECT" else target)
        self.server.seen.append((method, url.hostname))
        signed_in = headers["Proxy-Authorization"] == f"Basic {base64.b64encode(LOGIN.encode()).decode()}"
        if not signed_in or url.hostname not in self.server.ports:
            client.sendall(b"HTTP/1.1 %d No\r\nContent-Length: 0\r\n\r\n" % (502 if signed_in else 407))
            return
        port = self.server.ports[url.hostname]
        with socket.create_connection(("127.0.0.1", port)) as server, contextlib.suppress(OSError):
            if method == "CONNECT":
                client.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
                with self.server.tls.wrap_socket(client, server_side=True) as secured:
                    _relay(secured, server)
                return
            kept = [f"{k}: {v}" for k, v in headers.items() if not k.lower().startswith(("proxy-", "connection"))]
            path = target.removeprefix(f"http://{url.netloc}")
            server.sendall("\r\n".join([f"{method} {path} {version}", *kept, "Connection: close", "", ""]).encode())
            _relay(client, server)


def _relay(client, server):
    while ready := select.select([client, server], [], [], 30)[0]:
        for source in ready:
            if not (data := source.recv(1 << 16)):
                return
            (server if source is client else client).sendall(data)
