"""The aggregator. docs/aggregator.md describes it, and its Python interface.

| Module | Job |
|---|---|
| `config`, `database`, `backup` | Where things are kept |
| `service`, `chores`, `link`, `broker`, `sole_broker`, `probe` | The running process |
| `protocol`, `event`, `checks` | The wire, an event, and what makes a report fit to pay |
| `programme` | Homes, groups, events and schedules |
| `ingest` | Checks and stores what homes send |
| `meters`, `readings` | Homes with no gateway: their files, and the reports made from them |
| `results` | Totals, reports, delivery and health |
| `sharing` | Shared intervals, and audits from them |
"""
