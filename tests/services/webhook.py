"""A webhook on loopback that keeps what it is sent, and fails or hangs when told to."""

import json
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Event, Thread


class Webhook(ThreadingHTTPServer):
    """Answers with `statuses`, one a request, and then with 200. Hangs while `awake` is clear.

    While it `is_down` it answers 503. Each answer has its `headers`.
    """

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.statuses = []
        self.is_down = False
        self.headers = {"Location": "/elsewhere"}
        self.requests = []
        self.accepted = []
        self.awake = Event()
        self.awake.set()
        Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def __exit__(self, *exception):
        self.awake.set()
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.requests.append((self.path, self.headers))
        self.server.awake.wait()
        usual = 503 if self.server.is_down else 200
        status = self.server.statuses.pop(0) if self.server.statuses else usual
        if status == 200:
            self.server.accepted.append(body)
        self.send_response(status)
        for name, value in self.server.headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(b"ok")  # As Slack answers.

    def do_GET(self):
        self.send_response(200)
        self.end_headers()

    def log_message(self, *arguments):
        pass
