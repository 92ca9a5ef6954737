"""The states of control, and what leads from one to another.

Invariants:
1. The pump can be in a request of ours only outside `NORMAL`, and health then says so.
2. Only `NORMAL` leads to a request. Only normal operation, read back, leads to `NORMAL`.
3. A request is on flash before its first write, and stays there until normal is read back.
4. Time counts towards the limits for just as long, through power cuts and steps of the clock.
5. Any limit, doubt or error ends a request, at once.
6. Restoring needs no clock, network, write budget or working disk.
7. A record that could not be read is never written over. It may hold a setpoint to put back.
8. What another controller has set is neither undone nor written over.
"""

from flexmeter_gateway.control import CONFIRMED, NORMAL

RESTORING = "restoring"  # every start begins here
UNSURE = "unsure"  # the pump looks normal, but the record has not been read
UNCONFIRMED = "unconfirmed"

RECORD_READ = 0
NORMAL_SEEN = 1
NORMAL_SEEN_WITHOUT_RECORD = 2
ASKED = 3
REQUEST_SEEN = 4
REQUEST_NOT_SEEN = 5
ENDED = 6
REQUEST_IS_BACK = 7  # another controller has put it back

TRANSITIONS = {
    RESTORING: {NORMAL_SEEN: NORMAL, NORMAL_SEEN_WITHOUT_RECORD: UNSURE, RECORD_READ: RESTORING},
    UNSURE: {RECORD_READ: RESTORING},
    NORMAL: {ASKED: UNCONFIRMED, REQUEST_IS_BACK: RESTORING},
    UNCONFIRMED: {REQUEST_SEEN: CONFIRMED, REQUEST_NOT_SEEN: UNCONFIRMED, ENDED: RESTORING},
    CONFIRMED: {REQUEST_SEEN: CONFIRMED, REQUEST_NOT_SEEN: UNCONFIRMED, ENDED: RESTORING},
}
