"""The web page and the JSON API. docs/dashboard.md describes them.

| Module | Job |
|---|---|
| `settings`, `server` | Where it listens, and the process that serves |
| `app`, `site` | The application, and what its routes work on |
| `access` | Who may send what: logins, sessions and the guard before every route |
| `api` | The routes under /api/v1 |
| `metrics` | Prometheus metrics and the health route |
| `errors` | Every error as one JSON object |
| `static` | The page: plain JavaScript modules, with no build step |
"""
