"""The sensitivity update: how heads and flows move when one link of a solved network gets another law.

The changed link follows its new law exactly, and every other link the tangent of its own. The rest of the
network is then linear, so the link sees it as one resistance between its ends. There are four steps:

1. Solve the linearised network for a unit flow that enters at the link's start and leaves at its end. The heads
   that result are the link's *response*, in s/m2.
2. `bypass` turns the response across the link into the resistance of the rest of the network.
3. Newton's method drives `head_mismatch` to zero, which gives the link's new flow.
4. `equivalent_flow` is the flow which, drawn from the link's start and fed in at its end, has the same effect on
   the rest of the network as the change. Every head falls by that flow times its response.

The compiled solver screens moves in this way. Heads are in m, flows in m3/s, and every argument is a single number.
"""

from wdnopt.jit import inner_kernel

BRIDGE_SHARE = 1e-6  # where less than this goes round a link, it is a bridge and the share is only rounding


@inner_kernel
def bypass(conductance: float, response_across: float, least_share: float) -> tuple[float, float]:
    """The share of a flow between the link's ends that goes round the link, and the resistance that it meets.

    `conductance` is the link's, before the change. `least_share` keeps a bridge's resistance finite.
    """
    share = max(1 - conductance * response_across, least_share)
    return share, response_across / share


@inner_kernel
def head_mismatch(old_drop: float, resistance: float, flow_gain: float, new_loss: float) -> float:
    """The head that the network leaves across the link when it carries `flow_gain` more, less the link's loss."""
    return old_drop - resistance * flow_gain - new_loss


@inner_kernel
def equivalent_flow(share: float, conductance: float, flow_gain: float, old_drop: float, new_loss: float) -> float:
    """See step 4. A bridge keeps its flow, and the heads beyond it shift by the change in its loss."""
    return conductance * (old_drop - new_loss) if share < BRIDGE_SHARE else flow_gain / share
