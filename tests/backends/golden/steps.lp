\ Usage limits, written by ralim. The objective is the host model's.
Minimize
 objective:
   + 0 setpoint(c,curative,co)
Subject To
 max_elementary_actions(curative,co):
   + steps(a,curative,co)
   + steps(b,curative,co)
   + applied(t,curative,co) = 2
 steps_up(a,curative,co):
   + steps(a,curative,co)
   - tap(a,curative,co) >= 0
 steps_up(b,curative,co):
   + steps(b,curative,co)
   - tap(b,curative,co) >= 0
 steps_down(a,curative,co):
   + steps(a,curative,co)
   + tap(a,curative,co) >= 0
 steps_only_up(a,curative,co):
   + steps(a,curative,co)
   - tap(a,curative,co)
   + 2 tap_rises(a,curative,co) <= 2
 steps_only_up(b,curative,co):
   + steps(b,curative,co)
   - tap(b,curative,co)
   + 4 tap_rises(b,curative,co) <= 4
 steps_only_down(a,curative,co):
   + steps(a,curative,co)
   + tap(a,curative,co)
   - 2 tap_rises(a,curative,co) <= 0
 steps_only_down(b,curative,co):
   + steps(b,curative,co)
   + tap(b,curative,co)
   - 4 tap_rises(b,curative,co) <= 0
 tap_below(a,curative,co):
   + setpoint(a,curative,co)
   - tap(a,curative,co) <= 0
 tap_above(a,curative,co):
   + setpoint(a,curative,co)
   - tap(a,curative,co) >= 0
 one_tap(b,curative,co):
   + at_tap(b,curative,co,0)
   + at_tap(b,curative,co,1)
   + at_tap(b,curative,co,2) = 1
 tap_number(b,curative,co):
   + tap(b,curative,co)
   - at_tap(b,curative,co,1)
   - 2 at_tap(b,curative,co,2) = 0
 cell_below(b,curative,co):
   + setpoint(b,curative,co)
   - 0.25 at_tap(b,curative,co,1)
   - 4 at_tap(b,curative,co,2) <= 0
 cell_above(b,curative,co):
   + setpoint(b,curative,co)
   - 0.25 at_tap(b,curative,co,1)
   - 4 at_tap(b,curative,co,2) >= 0
Bounds
 -1 <= setpoint(a,curative,co) <= 1
 0 <= setpoint(b,curative,co) <= 4
 -500 <= setpoint(c,curative,co) <= 500
 0 <= applied(t,curative,co) <= 1
 0 <= steps(a,curative,co) <= 1
 0 <= steps(b,curative,co) <= 2
 -1 <= tap(a,curative,co) <= 1
 0 <= tap(b,curative,co) <= 2
 0 <= tap_rises(a,curative,co) <= 1
 0 <= tap_rises(b,curative,co) <= 1
 0 <= at_tap(b,curative,co,0) <= 1
 0 <= at_tap(b,curative,co,1) <= 1
 0 <= at_tap(b,curative,co,2) <= 1
Binaries
 applied(t,curative,co)
 tap_rises(a,curative,co)
 tap_rises(b,curative,co)
 at_tap(b,curative,co,0)
 at_tap(b,curative,co,1)
 at_tap(b,curative,co,2)
Generals
 tap(a,curative,co)
 tap(b,curative,co)
End
