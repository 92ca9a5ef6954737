"""A fleet's baseline from weather and calendar alone, after the EcoGrid 2.0 project."""

from flexmeter_host.studies.elastic_net.model import ElasticNet

__all__ = ["ElasticNet"]
