"""The reading half of Schema Registry's HTTP API, over confluent-kafka's in-process registry."""

import base64
import json
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.error import SchemaRegistryError

CREDENTIALS = "reader:open-sesame"
NOT_FOUND = 404, {"error_code": 40403, "message": "Schema not found"}
PLAIN_404 = 404, {"error_code": 404, "message": "HTTP 404 Not Found"}


class RegistryServer(ThreadingHTTPServer):
    """Serves whatever a serializer registers through `client`, and fails in the ways it is told to.

    `failures` has, for a path, the status and body to answer with in place of the schema.
    """

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.client = SchemaRegistryClient.new_client({"url": "mock://registry"})
        self.url = f"http://{CREDENTIALS}@127.0.0.1:{self.server_port}"
        self.is_down = False
        self.failures = {}
        self.requests = []
        threading.Thread(target=self.serve_forever, args=(0.01,)).start()

    def close(self):
        self.shutdown()
        self.server_close()

    def look_up(self, path):
        if found := re.fullmatch(r"/schemas/ids/(\d+)", path):
            return self.client.get_schema(int(found[1])).to_dict()
        if found := re.fullmatch(r"/schemas/guids/(.+)", path):
            return self.client.get_schema_by_guid(found[1]).to_dict()
        subject, version = re.fullmatch(r"/subjects/(.+)/versions/(\d+)", path).groups()
        return self.client.get_version(unquote(subject), int(version)).to_dict()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        status, body = self._answer()
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def _answer(self):
        if self.server.is_down:
            return 503, {"error_code": 50003, "message": "Service unavailable"}
        expected = f"Basic {base64.b64encode(CREDENTIALS.encode()).decode()}"
        if self.headers["Authorization"] != expected:
            return 401, {"error_code": 401, "message": "Unauthorized"}
        path = urlsplit(self.path).path
        if not path.startswith(("/schemas/", "/subjects/")):
            return PLAIN_404
        try:
            return self.server.failures.get(path) or (200, self.server.look_up(path))
        except SchemaRegistryError:
            return NOT_FOUND

    def log_message(self, *_):
        pass
