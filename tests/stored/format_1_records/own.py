from gridtear.modelling import Governor, Parameter


class OWN(Governor):
    droop: Parameter
    t_valve: Parameter

    def mechanical_power(self):
        return self.lag("valve", self.setpoint("pref", self.wanted("pm")) - self.slip / self.droop, self.t_valve)
