"""Alembic runs this file, on the connection that `upgrade` hands it."""

from alembic import context

if __name__ == "env_py":  # the name under which Alembic loads it; a plain import does nothing
    context.configure(connection=context.config.attributes["connection"], transactional_ddl=True)
    context.run_migrations()
