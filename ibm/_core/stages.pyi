from ibm.simulation.compiler.stages import Stages

class Calculator:
    def __init__(self, plan: Stages) -> None: ...
