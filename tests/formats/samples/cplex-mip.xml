<?xml version = "1.0" encoding="UTF-8" standalone="yes"?>
<CPLEXSolution version="1.2">
 <header
   problemName="mip.mps"
   solutionName="incumbent"
   solutionIndex="-1"
   objectiveValue="-2.1333333333333329"
   solutionTypeValue="3"
   solutionTypeString="primal"
   solutionStatusValue="101"
   solutionStatusString="integer optimal solution"
   solutionMethodString="mip"
   primalFeasible="1"
   dualFeasible="1"
   MIPNodes="0"
   MIPIterations="0"
   writeLevel="1"/>
 <quality
   epInt="1.0000000000000001e-05"
   epRHS="9.9999999999999995e-07"
   maxIntInfeas="0"
   maxPrimalInfeas="0"
   maxX="1"
   maxSlack="0"/>
 <linearConstraints>
  <constraint name="r0" index="0" slack="0"/>
  <constraint name="r1" index="1" slack="0"/>
 </linearConstraints>
 <variables>
  <variable name="x0" index="0" value="1"/>
  <variable name="x1" index="1" value="0.79999999999999993"/>
  <variable name="x2" index="2" value="0"/>
  <variable name="x3" index="3" value="0.1666666666666666"/>
 </variables>
</CPLEXSolution>
