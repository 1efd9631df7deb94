(* The PLC's side of wellmpc, in IEC 61131-3 Structured Text. It has not run on a PLC.
   Speeds are in per cent. In each cycle call MpcWatchdog, then OwnSpeedControl, then one
   WellDrive for each variable-speed pump and one WellStarter for each fixed-speed pump. *)

FUNCTION_BLOCK MpcWatchdog
VAR_INPUT
    Heartbeat : INT;             (* controller_heartbeat *)
    Timeout   : TIME := T#30s;   (* safety.watchdog *)
END_VAR
VAR_OUTPUT
    Follow : BOOL;
    Count  : INT;                (* plant_heartbeat *)
END_VAR
VAR
    Last    : INT;
    Started : BOOL;
    Alive   : TOF;
    Tick    : TON;
END_VAR
    Alive(IN := Started AND Heartbeat <> Last AND Heartbeat <> 0, PT := Timeout);
    (* A heartbeat of 0 means that the tags were cleared, so the settings are no orders. *)
    Follow := Alive.Q AND Heartbeat <> 0;
    Last := Heartbeat;
    Started := TRUE;

    Tick(IN := NOT Tick.Q, PT := T#200ms);
    IF Tick.Q THEN
        Count := (Count MOD 32767) + 1;
    END_IF;
END_FUNCTION_BLOCK

(* Stands for the PLC's own control: a PI controller that gives all drives one speed. *)
FUNCTION_BLOCK OwnSpeedControl
VAR_INPUT
    Follow       : BOOL;         (* from MpcWatchdog *)
    MeanSpeed    : REAL;         (* of the pumps that run; 0 if none does *)
    Deviation    : REAL;         (* set point less measured level or pressure *)
    Gain         : REAL;         (* per cent of speed for each unit of deviation *)
    ResetSeconds : REAL := 600.0;
    CycleSeconds : REAL := 0.1;
END_VAR
VAR_OUTPUT
    OwnSpeed : REAL;
END_VAR
VAR
    Integral : REAL;
END_VAR
    IF Follow THEN
        OwnSpeed := MeanSpeed;   (* tracking: it will take over from the present speed *)
    ELSE
        Integral := Integral + Gain * Deviation * CycleSeconds / ResetSeconds;
        OwnSpeed := LIMIT(0.0, Integral + Gain * Deviation, 100.0);
    END_IF;
    Integral := OwnSpeed - Gain * Deviation;   (* this also prevents wind-up *)
END_FUNCTION_BLOCK

FUNCTION_BLOCK WellDrive
VAR_INPUT
    Follow     : BOOL;           (* from MpcWatchdog *)
    Setting    : REAL;           (* setting *)
    OwnSpeed   : REAL;           (* from the PLC's own control; 0 is stop *)
    LocalSpeed : REAL;
    MinSpeed   : REAL;
    MaxStep    : REAL := 0.05;   (* per cycle, on the way from the last setting to OwnSpeed *)
    InLocal, DryRun, MotorFault : BOOL;
END_VAR
VAR_OUTPUT
    Speed     : REAL;            (* to the drive *)
    Start     : BOOL;
    Available : BOOL;            (* available *)
END_VAR
VAR
    HandingBack : BOOL;
END_VAR
    IF InLocal THEN
        Speed := LocalSpeed;
    ELSIF Follow AND Setting >= 0.0 AND Setting <= 100.0 THEN   (* false for NaN too *)
        Speed := Setting;
        HandingBack := TRUE;
    ELSIF HandingBack AND NOT Follow AND MAX(Speed, OwnSpeed) > MinSpeed THEN
        (* Each pump had a speed of its own, and now moves to the common one. *)
        HandingBack := ABS(OwnSpeed - Speed) > MaxStep;
        Speed := LIMIT(Speed - MaxStep, OwnSpeed, Speed + MaxStep);
    ELSE
        Speed := OwnSpeed;
        HandingBack := FALSE;
    END_IF;

    Start := Speed > 0.0 AND NOT DryRun AND NOT MotorFault;
    Speed := SEL(Start, 0.0, MAX(Speed, MinSpeed));
    Available := NOT (InLocal OR DryRun OR MotorFault);
END_FUNCTION_BLOCK

FUNCTION_BLOCK WellStarter
VAR_INPUT
    Follow            : BOOL;    (* from MpcWatchdog *)
    Run               : BOOL;    (* run *)
    OwnStart, OwnStop : BOOL;    (* from the PLC's own control, such as two tank levels *)
    LocalRun          : BOOL;
    InLocal, DryRun, MotorFault : BOOL;
END_VAR
VAR_OUTPUT
    Start     : BOOL;            (* to the contactor, whose auxiliary contact is `running` *)
    Available : BOOL;            (* available *)
END_VAR
    IF InLocal THEN
        Start := LocalRun;
    ELSIF Follow THEN
        Start := Run;
    ELSE
        Start := (Start OR OwnStart) AND NOT OwnStop;   (* between the levels it stays as it was *)
    END_IF;

    Start := Start AND NOT DryRun AND NOT MotorFault;
    Available := NOT (InLocal OR DryRun OR MotorFault);
END_FUNCTION_BLOCK
