"""What makes a broker behave as a managed service does: tokens, a topic policy, a proxy."""

import base64
import json
import subprocess
import time
from urllib.parse import parse_qsl, unquote_plus

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa
from kafka.errors import UnsupportedForMessageFormatError
from kafka.protocol.metadata import ApiVersionsRequest
from kafka.protocol.producer import ProduceRequest, ProduceResponse

from tests.helpers.proxy import proxy

CLIENT, SECRET, ISSUER = "wave grid", "correct:horse+7", "the-issuer"

POLICY = """
import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

public class Policy implements CreateTopicPolicy {
    public void validate(RequestMetadata topic) {
        Map<String, String> set = topic.configs();
        if (topic.numPartitions() > 32
            || set.containsKey("min.cleanable.dirty.ratio")
            || Long.parseLong(set.getOrDefault("segment.ms", "600000")) < 600000
            || Long.parseLong(set.getOrDefault("max.message.bytes", "0")) > 8 << 20
            || topic.topic().startsWith("basic") && set.containsKey("cleanup.policy"))
            throw new PolicyViolationException("not on this plan");
    }
    public void configure(Map<String, ?> settings) {}
    public void close() {}
}
"""


def compile_policy(folder, class_path):
    (folder / "Policy.java").write_text(POLICY)
    subprocess.run(["javac", "-cp", class_path, "Policy.java"], cwd=folder, check=True)


def _base64(data):
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


class Issuer:
    """An OAuth server: signed tokens by client credentials, and the key to check them."""

    def __init__(self):
        self._key = rsa.generate_private_key(65537, 2048)
        self.life_s, self.away, self.secret, self.forms = 3600, False, SECRET, []
        self.session_names = False
        """Whether each token has a new principal, as with botocore's default session names."""

    def token(self, audience="kafka"):
        principal = f"session-{len(self.forms)}" if self.session_names else CLIENT
        claims = {"sub": principal, "iss": ISSUER, "aud": audience, "iat": int(time.time())}
        parts = ({"alg": "RS256", "kid": "1"}, claims | {"exp": round(time.time() + self.life_s)})
        signed = ".".join(_base64(json.dumps(part).encode()) for part in parts)
        signature = self._key.sign(signed.encode(), padding.PKCS1v15(), hashes.SHA256())
        return f"{signed}.{_base64(signature)}"

    def answer(self, path, headers, body):
        if path == "/keys":
            modulus = _base64(self._key.public_key().public_numbers().n.to_bytes(256))
            return 200, {"keys": [{"kty": "RSA", "kid": "1", "n": modulus, "e": "AQAB"}]}
        if self.away or path != "/token":
            return (503 if self.away else 404), {}
        login = base64.b64decode(headers["Authorization"].removeprefix("Basic ")).decode()
        if list(map(unquote_plus, login.split(":"))) != [CLIENT, self.secret]:
            return 401, {"error": "invalid_client", "error_description": login}
        self.forms.append(form := dict(parse_qsl(body)))
        token = self.token(form.get("audience", "kafka"))
        return 200, {"access_token": token, "token_type": "Bearer", "expires_in": self.life_s}


def event_hubs(port, broker_port, seen):
    """A proxy that behaves as Event Hubs is reported to.

    It refuses codecs other than gzip, and adds each Produce request's timeout to
    `seen.timeouts_ms`. While `seen.hangs_up` is set, it disconnects on ApiVersions above version 2.
    """

    def edits():
        refused = {}

        def request(frame):
            key, version = int.from_bytes(frame[:2]), int.from_bytes(frame[2:4])
            if key == ApiVersionsRequest.API_KEY and version > 2 and seen.hangs_up:
                raise ConnectionResetError
            if key == ProduceRequest.API_KEY:
                produce = ProduceRequest.decode(frame, version=version, header=True)
                seen.timeouts_ms.add(produce.timeout_ms)
                if produce.topic_data[0].partition_data[0].records[22] & 7 > 1:
                    refused[frame[4:8]] = version
            return frame

        def response(frame):
            if (version := refused.pop(frame[:4], None)) is None:
                return frame
            answer = ProduceResponse.decode(frame, version=version, header=True)
            for topic in answer.responses:
                for partition in topic.partition_responses:
                    partition.error_code = UnsupportedForMessageFormatError.errno
            return bytes(answer.encode(header=True))

        return request, response

    return proxy(port, broker_port, edits)
