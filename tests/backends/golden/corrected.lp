\ Usage limits, written by ralim. The objective is the host model's.
Minimize
 objective:
   + 0 setpoint(c,curative,co)
   + 0 applied(t,curative,co)
Subject To
 max_pst(curative,co):
   + used(a,curative,co)
   + used(b,curative,co) <= 1
 link_up(a,curative,co):
   + up(a,curative,co)
   - used(a,curative,co) <= 0.3
 link_up(b,curative,co):
   + up(b,curative,co)
   - 4 used(b,curative,co) <= 0.6
 link_down(a,curative,co):
   + down(a,curative,co)
   - used(a,curative,co) <= 0.3
 split(a,curative,co):
   + setpoint(a,curative,co)
   - up(a,curative,co)
   + down(a,curative,co) = 0
 split(b,curative,co):
   + setpoint(b,curative,co)
   - up(b,curative,co) = 0
Bounds
 -1 <= setpoint(a,curative,co) <= 1
 0 <= setpoint(b,curative,co) <= 4
 -500 <= setpoint(c,curative,co) <= 500
 0 <= applied(t,curative,co) <= 1
 0 <= used(a,curative,co) <= 1
 0 <= used(b,curative,co) <= 1
 0 <= up(a,curative,co) <= 1
 0 <= up(b,curative,co) <= 4
 0 <= down(a,curative,co) <= 1
Binaries
 applied(t,curative,co)
 used(a,curative,co)
 used(b,curative,co)
End
