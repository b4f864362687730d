"""Tell what a bench will certify, before it is built or before a run."""

from .expected import forecast, forecast_measured
from .grid import ForecastGrid, forecast_grid
from .result import Forecast

__all__ = ["Forecast", "ForecastGrid", "forecast", "forecast_grid", "forecast_measured"]
