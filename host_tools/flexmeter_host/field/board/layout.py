"""Which code a board keeps in its heap, and which it leaves on flash. See `make bench-chip`."""

# Each module takes in those listed and what they import: the gateway, control and `thermal`,
# and the receiver of updates, which is loaded only while it works.
HOSTS = {
    "flexmeter_gateway.loop": (
        "flexmeter.baselines.xofy",
        "flexmeter.preheat",
        "flexmeter_gateway.devices.counters",
        "flexmeter_gateway.devices.device",
        "flexmeter_gateway.modbus.tcp",
        "flexmeter_gateway.ports.board.heap",
        "flexmeter_gateway.ports.board.port",
        "flexmeter_gateway.store.disk",
        "flexmeter_gateway.store.owner",
    ),
    "flexmeter_gateway.control.controller": (),
    "flexmeter_gateway.control.pump": ("flexmeter_gateway.control.identity",),
    "flexmeter_gateway.control.contact_controller": (),
    "flexmeter_gateway.modbus.rtu": (),
    "flexmeter.baselines.thermal": (),
    "flexmeter_gateway.devices.p1": (),
    "flexmeter_gateway.config": (),
    "flexmeter_gateway.updates.receiver": (),
}

# Loaded for each call. One that leaves a lambda behind would stay, and is not worth listing.
# A bar starts another page, so that a call loads less. A table may be listed if nothing changes it.
PAGED = {
    "flexmeter.adjust": "adjustment_from_sums measuring_adjustment",
    "flexmeter.assess": "Assessment._measuring Figures.__init__ | Assessment.explaining",
    "flexmeter.baselines": "make_method",
    "flexmeter.baselines.thermal_ridge": "Ridge.__init__",
    "flexmeter.baselines.thermal_usual": "UsualDay.__init__",
    "flexmeter.baselines.xofy": "XofY.choosing XofY.extending | XofY.__init__",
    "flexmeter.basis": "finding_basis slots_on energies_wh _letter_by_rules _letter_by_slots",
    "flexmeter.calendar": "Holidays.__init__ Holidays._add",
    "flexmeter.events": "Spans.agrees_with Event.__repr__",
    "flexmeter.messages": "decode decode_down _DOWN",
    "flexmeter.preheat": "preheat_room add_preheat",
    "flexmeter.ranges": "add_range range_from | running_trials _finding_ages",
    "flexmeter.rebound": "rebound_span find_rebound",
    "flexmeter.report": "settlement_fields total_fields whole_watts",
    "flexmeter.settings": "Settings.__init__ Settings.beside FIELDS",
    "flexmeter.unseen": "finding_hours_unseen | are_days_unseen",
    "flexmeter.zone": "RuleZone.__init__ RuleZone._parse",
    "flexmeter_gateway.control": "open_control",
    # Nothing that ends a request or restores the pump: that must not depend on flash.
    "flexmeter_gateway.control.account": (
        "count_request shift_times least_held_s | planned_time_left"
    ),
    "flexmeter_gateway.control.contact_controller": "_pump_still_asked",
    "flexmeter_gateway.control.contacts": "Contacts.__init__",
    "flexmeter_gateway.control.controller": (
        "Controller.__init__ Controller._ask Controller._follow_clock Controller._read_again "
        "| Controller.outcome Controller.time_left"
    ),
    "flexmeter_gateway.control.outcomes": "reported_outcome",
    "flexmeter_gateway.control.pump": "Pump.__init__ Pump.plan Pump._words",
    "flexmeter_gateway.control.record": "load_record",
    "flexmeter_gateway.devices": "open_devices open_bus",
    "flexmeter_gateway.devices.contacts": "ContactsDevice.__init__",
    "flexmeter_gateway.devices.counters": "CounterCheck.__init__",
    "flexmeter_gateway.devices.device": "ModbusDevice.__init__ merge",
    "flexmeter_gateway.devices.p1": "P1Device.__init__ line_of",
    "flexmeter_gateway.devices.telegram": "fault_text FAULTS",
    "flexmeter_gateway.devices.values": "Field.__init__",
    "flexmeter_gateway.health": "Health.__init__ Health.message Health._coverage_pct",
    "flexmeter_gateway.hello": "Hello.__init__ Hello.message Hello.on_time",
    "flexmeter_gateway.loop": "Gateway.__init__",
    "flexmeter_gateway.ports.board.clock": (
        "BoardClock.__init__ BoardClock.synchronise BoardClock.set_wall_s"
    ),
    "flexmeter_gateway.ports.board.heap": "read_config pace_collections",
    "flexmeter_gateway.ports.board.link": "UmqttLink.__init__ UmqttLink._connect",
    "flexmeter_gateway.ports.board.main": "_reset_cause _print_health",
    "flexmeter_gateway.ports.board.mqtt_socket": (
        "MqttSocket.__init__ MqttSocket.open MqttSocket.secure"
    ),
    "flexmeter_gateway.ports.board.port": "BoardPort.__init__ BoardPort.open_pins",
    "flexmeter_gateway.ports.board.wifi": "Wifi.__init__ Wifi._failure",
    "flexmeter_gateway.recorder": "Recorder.__init__",
    "flexmeter_gateway.reporter": (
        "Reporter.__init__ | Reporter._encoded | Reporter._quality | Reporter._may_be_skipped "
        "Reporter._on_forecast Reporter._offer"
    ),
    "flexmeter_gateway.sampler": "Sampler.__init__",
    "flexmeter_gateway.store.changes": "ChangeLog.records ChangeLog._unpack",
    "flexmeter_gateway.store.disk": "Disk.__init__",
    "flexmeter_gateway.store.events": (
        "EventBook.__init__ EventBook.apply EventBook._save EventBook._past_rev EventBook.finish "
        "| EventBook.reading_spans"
    ),
    "flexmeter_gateway.store.gaps": "add_gaps observed_pct",
    "flexmeter_gateway.store.intervals": (
        "IntervalStore.__init__ IntervalStore.put IntervalStore._prune "
        "IntervalStore.extents IntervalStore.discard_after IntervalStore._start_of"
    ),
    "flexmeter_gateway.store.outbox": (
        "Outbox.__init__ Outbox.tidy Outbox.acknowledge Outbox.rotate "
        "| Outbox.size_bytes Outbox.put"  # these two are called when the heap is fullest
    ),
    "flexmeter_gateway.store.owner": "claim",
    "flexmeter_gateway.timekeeper": "Timekeeper.__init__ Timekeeper.hear",
    "flexmeter_gateway.updates.receiver": "_Update._on_trial _Update._switch",
    "flexmeter_gateway.uplink": (
        "Uplink.__init__ Uplink._on_event Uplink._on_want Uplink._on_outdoor Uplink._send_settings "
        "Uplink._send_intervals Uplink._on_ack Uplink.send_receipt"
    ),
    "flexmeter_gateway.wording": "with_place",
    "umqtt.simple": "MQTTClient.connect MQTTClient.subscribe MQTTClient.set_last_will",
}

# Dropped once they have done their work, like pages. So are those that check the configuration, but
# their text is its keys, which stay.
PASSING = ("flexmeter_gateway.offers", "flexmeter_gateway.updates.receiver")

# These use names that cannot be seen in the source. Each is public, or the firmware's.
BY_NAME = (
    "flexmeter.baselines.make_method",
    "flexmeter_gateway.ports.board.heap.forget",
    "umqtt.simple.connect",
)

# Neither shortened nor written out, since scripts assign to them.
KEPT_NAMES = ("MAX_FILES", "_MAX_RETRY_MS", "_ilistdir")
