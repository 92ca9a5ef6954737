"""Host tools: command line, provisioning, aggregator, dashboard, studies and simulator."""

import sys

from flexmeter_host.moved import OldPaths

sys.meta_path.insert(0, OldPaths())
