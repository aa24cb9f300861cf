"""A queue-warning sign.

Usage: python queue_sign.py HOST:PORT SEGMENT POSITION_M [--accept-replay]

Maps made from a replay are refused, unless --accept-replay is given. Never give it to a real sign.
"""

import sys

from wavegrid import Client, NoAnswer, WavegridError

SAFE = "DRIVE WITH CARE"  # Claims nothing about the road. A blank sign would say "all clear".
WARNING = "QUEUE AHEAD"
REACH_M = 1000
OLD_S = 60  # A queue can form in this long where nobody has passed.
ON_PROBABILITY, OFF_PROBABILITY = 0.5, 0.3  # The gap between them keeps the sign from flickering.


def message(client: Client, segment: str, sign_m: float, shown: str | None = None) -> str:
    """Warns of a listed queue or a high probability. Blank only if both queries say clear."""
    text = ""
    try:
        if client.queue_ahead(segment, sign_m, REACH_M, max_age_s=OLD_S):
            return WARNING  # Queues come with their own hysteresis.
    except NoAnswer:  # The service has stopped, or part of the road ahead has not been seen.
        text = SAFE
    try:
        probability = client.slow_ahead(segment, sign_m, max_age_s=OLD_S)
    except NoAnswer as refusal:  # An older service gives only its queues.
        return text if refusal.reason == "no_probability" else SAFE
    threshold = OFF_PROBABILITY if shown == WARNING else ON_PROBABILITY
    return WARNING if probability >= threshold else text


def main(kafka: str, segment: str, sign_m: float, accept_replay: bool = False) -> None:
    shown = None
    try:
        with Client(kafka, allow_replay=accept_replay) as client:
            while True:
                if (text := message(client, segment, sign_m, shown)) != shown:
                    print(text or "(blank)", flush=True)  # Drive the real sign here.
                    shown = text
                client.wait(timeout_s=1.0)  # The timeout lets the loop detect an expired map.
    finally:
        print(SAFE, flush=True)


if __name__ == "__main__":
    arguments = [word for word in sys.argv[1:] if word != "--accept-replay"]
    try:
        address, name, position = arguments
        position_m = float(position)
    except ValueError:
        sys.exit(__doc__)
    try:
        main(address, name, position_m, "--accept-replay" in sys.argv)
    except WavegridError as error:
        sys.exit(str(error))
