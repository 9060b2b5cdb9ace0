from ibm._core.engine import Engine
from ibm.simulation.compiler.plan import Plan

class IndividualsEngine(Engine):
    def __init__(self, plan: Plan) -> None: ...
