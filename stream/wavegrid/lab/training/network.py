"""The network in PyTorch, and its file. A small U-Net on patches of 4 by 4 cells."""

import io
import warnings
from pathlib import Path

import numpy as np
import onnx
import torch
from onnx import numpy_helper
from torch import Tensor, nn
from torch.nn.functional import dropout, interpolate, pixel_shuffle, relu

from wavegrid_solver import correction
from wavegrid_solver.correction import COLUMNS, RECENT, SHOWN

PATCH, CHANNELS = 4, 48
# Without dropout, the coarse layers would overfit to the measured days.
DROPOUT = 0.1


class UNet(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.stem = nn.Conv2d(correction.LAYERS, CHANNELS, PATCH, PATCH)
        self.by_traits = nn.Linear(correction.TRAITS, CHANNELS)
        self.by_time = nn.Parameter(torch.zeros(1, CHANNELS, COLUMNS // PATCH, 1))
        self.fine, self.fine_again, self.to_coarse = _conv(), _conv(), _conv(stride=2)
        self.coarse = nn.ModuleList(_conv(reach=reach) for reach in (1, 2, 1))
        self.from_coarse = nn.Conv2d(CHANNELS, CHANNELS, 1)
        self.head = nn.Conv2d(CHANNELS, 3 * PATCH**2, 1)
        nn.init.zeros_(self.head.weight)

    def forward(self, layers: Tensor, traits: Tensor) -> Tensor:
        """As `wavegrid_solver.correction.Network`, for a batch."""
        fine = self.stem(layers) + (self.by_time + self.by_traits(traits)[..., None, None])
        fine = fine + self.fine(relu(fine))
        coarse = self.to_coarse(relu(fine))
        for conv in self.coarse:
            coarse = coarse + conv(dropout(relu(coarse), DROPOUT, self.training))
        fine = fine + interpolate(self.from_coarse(relu(coarse)), scale_factor=2.0)
        fine = fine[:, :, -SHOWN // PATCH :]
        fine = fine + self.fine_again(relu(fine))
        offset, spread, gate = pixel_shuffle(self.head(fine), PATCH).float().split(1, dim=1)
        # The gate moves L towards the recent mean, which at a front can be 100 km/h away.
        change = 5 * (offset + gate * layers[:, RECENT : RECENT + 1, -SHOWN:])
        return torch.cat([change, 7 * torch.exp(spread.clamp(-4, 4) / 2)], 1).transpose(2, 3)


def _conv(stride: int = 1, reach: int = 1) -> nn.Conv2d:
    return nn.Conv2d(CHANNELS, CHANNELS, 3, stride, (1, reach), (1, reach))


def save(network: UNet, path: Path) -> None:
    """The weights are kept in half precision, which ONNX Runtime widens once, when it loads."""
    given = torch.zeros(1, correction.LAYERS, COLUMNS, 16), torch.zeros(1, correction.TRAITS)
    content = io.BytesIO()
    network.eval()
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(
            network,
            given,
            content,  # type: ignore[arg-type]
            input_names=["layers", "traits"],
            output_names=["answer"],
            dynamic_axes={"layers": {3: "rows"}, "answer": {2: "rows"}},
            opset_version=17,
            dynamo=False,
        )
    model = onnx.load_from_string(content.getvalue())
    for weights in model.graph.initializer:
        name, half = weights.name, numpy_helper.to_array(weights).astype(np.float16)
        weights.CopyFrom(numpy_helper.from_array(half, f"half.{name}"))
        widen = onnx.helper.make_node("Cast", [weights.name], [name], to=onnx.TensorProto.FLOAT)
        model.graph.node.insert(0, widen)
    onnx.helper.set_model_props(model, {"wavegrid_correction": correction.FORMAT_VERSION})
    path.write_bytes(model.SerializeToString())


def load(path: Path) -> UNet:
    """A file of format 2 lacks the last input layers and the gate, so their weights are 0."""
    network = UNet()
    state = {name: torch.zeros_like(each) for name, each in network.state_dict().items()}
    for each in onnx.load(path).graph.initializer:
        weights = torch.tensor(numpy_helper.to_array(each))
        state[each.name.removeprefix("half.")][tuple(map(slice, weights.shape))] = weights
    network.load_state_dict(state)
    return network
