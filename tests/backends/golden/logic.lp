\ Usage limits, written by ralim. The objective is the host model's.
Minimize
 objective:
Subject To
 together(curative,co):
   + case_1(curative,co)
   + case_2(curative,co) >= 1
 together.case1(curative,co):
   + used(a,curative,co)
   + used(b,curative,co)
   + 2 case_1(curative,co) <= 2
 together.case2(curative,co):
   + used(a,curative,co)
   + used(b,curative,co)
   - 2 case_2(curative,co) >= 0
 requires(curative,co):
   + used(c,curative,co)
   - applied(t,curative,co) <= 0
 min_move(c,curative,co):
   + variation(c,curative,co)
   - 50 used(c,curative,co) >= 0
 link(a,curative,co):
   + up(a,curative,co)
   + down(a,curative,co)
   - used(a,curative,co) <= 0
 link(b,curative,co):
   + 0.25 up(b,curative,co)
   - used(b,curative,co) <= 0
 link(c,curative,co):
   + 0.002 up(c,curative,co)
   + 0.002 down(c,curative,co)
   - used(c,curative,co) <= 0
 real_move(a,curative,co):
   + variation(a,curative,co)
   - used(a,curative,co) >= 0
 real_move(b,curative,co):
   + variation(b,curative,co)
   - 0.25 used(b,curative,co) >= 0
 absolute(a,curative,co):
   + variation(a,curative,co)
   - up(a,curative,co)
   - down(a,curative,co) = 0
 absolute(b,curative,co):
   + variation(b,curative,co)
   - up(b,curative,co) = 0
 absolute(c,curative,co):
   + variation(c,curative,co)
   - up(c,curative,co)
   - down(c,curative,co) = 0
 only_up(a,curative,co):
   + up(a,curative,co)
   - rises(a,curative,co) <= 0
 only_up(c,curative,co):
   + up(c,curative,co)
   - 500 rises(c,curative,co) <= 0
 only_down(a,curative,co):
   + down(a,curative,co)
   + rises(a,curative,co) <= 1
 only_down(c,curative,co):
   + down(c,curative,co)
   + 500 rises(c,curative,co) <= 500
 split(a,curative,co):
   + setpoint(a,curative,co)
   - up(a,curative,co)
   + down(a,curative,co) = 0
 split(b,curative,co):
   + setpoint(b,curative,co)
   - up(b,curative,co) = 0
 split(c,curative,co):
   + setpoint(c,curative,co)
   - up(c,curative,co)
   + down(c,curative,co) = 0
Bounds
 -1 <= setpoint(a,curative,co) <= 1
 0 <= setpoint(b,curative,co) <= 4
 -500 <= setpoint(c,curative,co) <= 500
 0 <= applied(t,curative,co) <= 1
 0 <= case_1(curative,co) <= 1
 0 <= used(a,curative,co) <= 1
 0 <= used(b,curative,co) <= 1
 0 <= used(c,curative,co) <= 1
 0 <= case_2(curative,co) <= 1
 0 <= variation(a,curative,co) <= 1
 0 <= variation(b,curative,co) <= 4
 0 <= variation(c,curative,co) <= 500
 0 <= up(a,curative,co) <= 1
 0 <= up(b,curative,co) <= 4
 0 <= up(c,curative,co) <= 500
 0 <= down(a,curative,co) <= 1
 0 <= down(c,curative,co) <= 500
 0 <= rises(a,curative,co) <= 1
 0 <= rises(c,curative,co) <= 1
Binaries
 applied(t,curative,co)
 case_1(curative,co)
 used(a,curative,co)
 used(b,curative,co)
 used(c,curative,co)
 case_2(curative,co)
 rises(a,curative,co)
 rises(c,curative,co)
End
