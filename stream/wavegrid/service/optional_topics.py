"""Output topics that a stage can run without, because earlier releases did not have them."""

from wavegrid.broker.check import why_not_writable
from wavegrid.broker.faults import BrokerUnavailableError
from wavegrid.broker.group.stage import Stage
from wavegrid.broker.topics import Topic, ensure_topics
from wavegrid.model import logs
from wavegrid.model.config.settings import Settings
from wavegrid.model.errors import WavegridError


def open_optional_topics(stage: Stage, settings: Settings) -> dict[str, Topic]:
    """Creates those that are missing. One that cannot be used stays off until a restart."""
    topics: dict[str, Topic] = {}
    for name in stage.optional_outputs.keys() - stage.unavailable:
        try:
            if cause := why_unusable(settings, name):
                raise WavegridError(cause)
            topics |= ensure_topics(settings.kafka, [name])
        except BrokerUnavailableError:
            raise
        except WavegridError as error:
            _turn_off(stage, name, error)
    return topics


def turn_off_refused(stage: Stage, error: WavegridError) -> bool:
    """Whether the error is of an optional topic. Some brokers show a missing ACL only so."""
    for name in stage.optional_outputs.keys() - stage.unavailable:
        if f" {name})" in str(error):
            _turn_off(stage, name, error)
            return True
    return False


def why_unusable(settings: Settings, name: str) -> str | None:
    topics, ingest = settings.kafka.topics, settings.ingest
    if name in (*topics.names, topics.corridors, ingest and ingest.topic):
        return f"{name} has another use: choose another name in [kafka.topics]"
    return why_not_writable(settings.kafka, name)


def _turn_off(stage: Stage, name: str, error: WavegridError) -> None:
    stage.unavailable |= {name}
    what = stage.optional_outputs[name]
    logs.warning(f"{what}_off", f"{what} are not published: {error}")
