"""Runs SUMO on a network and a demand that are given as text."""

import subprocess
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

from wavegrid.model.errors import WavegridError


def floating_car_data(
    network: Mapping[str, str], routes: str, options: str, network_options: str = ""
) -> bytes:
    """Every vehicle's state in every second, as SUMO's XML.

    `network` has the text of each input of netconvert by its kind, such as `node` or `edge`.
    """
    with TemporaryDirectory() as folder:
        for name, text in {**network, "routes": routes}.items():
            Path(folder, f"{name}.xml").write_text(text)
        inputs = " ".join(f"--{kind}-files {kind}.xml" for kind in network)
        _call(folder, f"netconvert {inputs} -o net.xml {network_options}")
        _call(folder, f"sumo -n net.xml -r routes.xml --fcd-output fcd.xml {options}")
        return Path(folder, "fcd.xml").read_bytes()


def _call(folder: str, command: str) -> None:
    call = [*command.split(), "--xml-validation", "never"]
    try:
        subprocess.run(call, cwd=folder, check=True, capture_output=True)
    except FileNotFoundError:
        raise WavegridError(f"this needs SUMO: install it, so that {call[0]} runs") from None
    except subprocess.CalledProcessError as error:
        raise WavegridError(f"{call[0]} failed: {error.stderr.decode()[-300:]}") from None
